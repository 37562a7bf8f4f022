"""Writes the plan and its reasons."""
