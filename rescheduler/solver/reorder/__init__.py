"""Local search on the order of events, for jobs that can wait at every node."""
