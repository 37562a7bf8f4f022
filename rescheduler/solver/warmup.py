"""Compile every kernel, or load it from the cache, before the first real solve needs it."""

import functools

import numpy as np

from rescheduler.solver.cuts import keep_only, write_paths
from rescheduler.solver.footprint import footprint
from rescheduler.solver.forest import Forest
from rescheduler.solver.graph import GraphBuilder
from rescheduler.solver.incumbent import Incumbent
from rescheduler.solver.memory import Memory
from rescheduler.solver.pool import Pool
from rescheduler.solver.problem import Job, Lateness, Limits, Problem, open_marks
from rescheduler.solver.repair import build
from rescheduler.solver.search import Search
from rescheduler.solver.solver import Options, Solver
from rescheduler.solver.task import Task


@functools.cache
def compile_kernels() -> None:
    """Solve a queue of three jobs for one resource, and call what that does not reach."""
    builder = GraphBuilder()
    start, used, end = builder.node(waits=True), builder.node(), builder.node(final=True)
    builder.move(start, used, 10, [(0, 0, 10)])
    builder.move(used, end, mark=0)
    graph = builder.build()
    jobs = [Job(k, graph, open_marks(1), k, lateness=(Lateness(0, 0, k + 1),)) for k in range(3)]
    problem = Problem(1, jobs)
    for options in Options(dual=False), Options(search=False):
        solution = Solver(options).solve(problem, Limits(work=200))
    for job, path in zip(jobs, solution.paths or (), strict=True):
        footprint(job, path)
    task = Task(problem, Forest())
    search = Search(task, Incumbent(task.model, task.alone), Memory().last_excess(task), 0)
    search.repair((), Limits(), helper=search)
    search.graft(task.alone, np.arange(1))
    build(task.model, search.schedule, task.sequence, 0)
    cuts = Pool(task.model, np.arange(1)).cuts
    write_paths(task.model, cuts, np.arange(0), task.alone)
    keep_only(cuts, np.arange(0))
