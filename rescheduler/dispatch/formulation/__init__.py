"""Turns the traffic into the solver's problem, and its answer into trajectories."""
