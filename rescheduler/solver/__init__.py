"""Set packing: one path for each job, and no resource locked twice at once."""

from rescheduler.solver.core.path_eval import footprint
from rescheduler.solver.graph import FOREVER, NO_MARK, Graph, GraphBuilder
from rescheduler.solver.problem import (
    Hint,
    Job,
    Lateness,
    Limits,
    Path,
    Precedence,
    Problem,
    Solution,
    Span,
    Statistics,
    Turns,
    open_marks,
)
from rescheduler.solver.solver import Options, Solver
from rescheduler.solver.warmup import compile_kernels

__all__ = [
    "FOREVER",
    "NO_MARK",
    "Graph",
    "GraphBuilder",
    "Hint",
    "Job",
    "Lateness",
    "Limits",
    "Options",
    "Path",
    "Precedence",
    "Problem",
    "Solution",
    "Solver",
    "Span",
    "Statistics",
    "Turns",
    "compile_kernels",
    "footprint",
    "open_marks",
]
