"""Judges a plan by the scenario and the facts. It shares only `railway` with the planner."""

from rescheduler.verify.checker import Checker
from rescheduler.verify.situation import Allowances
from rescheduler.verify.violation import Violation

__all__ = ["Allowances", "Checker", "Violation"]
