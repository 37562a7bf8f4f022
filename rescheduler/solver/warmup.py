"""Compile every kernel, or load it from the cache, before the first real solve needs it."""

import functools

import numpy as np

from rescheduler.solver.bound.pool import CutPool, keep_only, write_paths
from rescheduler.solver.core.graph_store import GraphStore
from rescheduler.solver.core.path_eval import footprint
from rescheduler.solver.graph import GraphBuilder
from rescheduler.solver.problem import Job, Lateness, Limits, Problem, open_marks
from rescheduler.solver.search.construct import construct
from rescheduler.solver.search.incumbent import Incumbent, compare
from rescheduler.solver.search.local_search import LocalSearch
from rescheduler.solver.search.prepared_problem import PreparedProblem
from rescheduler.solver.solver import Options, Solver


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
    prepared = PreparedProblem(problem, GraphStore())
    incumbent = Incumbent(prepared.model, prepared.alone)
    search = LocalSearch(prepared, incumbent, np.zeros(len(jobs)), 0)
    search.repair((), Limits(), helper=search)
    compare(prepared.model, prepared.alone, prepared.alone, np.zeros(len(jobs), np.int64))
    search.splice(prepared.alone, np.arange(1))
    construct(prepared.model, search.schedule, prepared.sequence, 0)
    cuts = CutPool(prepared.model, np.arange(1)).cuts
    write_paths(prepared.model, cuts, np.arange(0), prepared.alone)
    keep_only(cuts, np.arange(0))
    _reorder()


def _reorder() -> None:
    """Two jobs that can wait on the resource, as an event graph needs."""
    builder = GraphBuilder()
    start, used = builder.node(waits=True), builder.node(waits=True, keeps=[0])
    builder.move(start, used, 10, [(0, 0, 10)])
    builder.move(used, builder.node(final=True), 0, [(0, 0, 1)], mark=0)
    graph = builder.build()
    jobs = [Job(k, graph, open_marks(1), 0, lateness=(Lateness(0, 0, 1),)) for k in range(2)]
    Solver(Options(dual=False)).solve(Problem(1, jobs), Limits(work=200))
