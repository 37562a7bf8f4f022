"""Scores and files."""
