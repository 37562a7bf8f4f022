"""Refuses the events and pins that cannot be taken, and says why."""
