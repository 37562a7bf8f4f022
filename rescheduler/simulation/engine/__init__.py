"""Trains, track and the clock."""
