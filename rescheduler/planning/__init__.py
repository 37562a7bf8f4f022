"""The planner's offline questions, put to the dispatcher's trees and the one solver.

A `Study` turns part of a timetable into jobs, and paths back into a verified plan. Each question
changes the jobs' `terms`: what they cost, when they must be gone, and whether they may stay out.
"""

from rescheduler.planning.budget import Budget
from rescheduler.planning.capacity import Capacity, Comparison, capacity, compare
from rescheduler.planning.feasibility import Feasibility, feasibility
from rescheduler.planning.patterns import pattern_faults, usual_patterns
from rescheduler.planning.robustness import Robustness, robustness
from rescheduler.planning.windows import Window, busiest_hour, whole_day

__all__ = [
    "Budget",
    "Capacity",
    "Comparison",
    "Feasibility",
    "Robustness",
    "Window",
    "busiest_hour",
    "capacity",
    "compare",
    "feasibility",
    "pattern_faults",
    "robustness",
    "usual_patterns",
    "whole_day",
]
