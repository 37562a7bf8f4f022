"""Simulated trains, and what is built on them: replay, soak and the demo."""
