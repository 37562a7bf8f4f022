"""Who sets the routes: a plan, or a baseline."""
