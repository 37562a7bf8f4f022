"""Runs with the dispatcher in this process."""
