"""Judges a plan from the layout and timetable. It shares only `railway` with the planner."""

from rescheduler.verify.checker import Checker

__all__ = ["Checker"]
