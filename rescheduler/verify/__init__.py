"""Judges a plan from the layout and the timetable alone, sharing no code with what made it."""

from rescheduler.verify.checker import Checker

__all__ = ["Checker"]
