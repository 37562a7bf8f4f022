"""Paths into an event graph, and out of it."""

import numpy as np

from rescheduler.jit import leaf
from rescheduler.solver.core.arrays import NONE
from rescheduler.solver.core.model import Model, view_of
from rescheduler.solver.core.paths import Paths
from rescheduler.solver.graph import NEVER
from rescheduler.solver.reorder.event_graph import (
    DAWN,
    DUSK,
    EventGraph,
    begin_change,
    event_at,
    join,
    link,
    lock_at,
)
from rescheduler.solver.reorder.timing import retime


@leaf
def read_paths(model: Model, graph: EventGraph, paths: Paths) -> None:
    """Make the graph hold a conflict-free answer in which every job finishes, shifted left."""
    state = graph.state[0]
    state.cost = state.stamp = 0
    begin_change(graph)
    for event in graph.events:
        event.previous, event.next, event.stamp = NONE, NONE, 0
    for resource in range(model.resources):
        ring = lock_at(graph, resource)
        ring.job, ring.enter, ring.leave = NONE, DUSK, DAWN
        ring.before = ring.after = resource
    earliest, latest = NEVER, -NEVER
    for job in range(len(model.jobs)):
        view = view_of(model, job)
        for number in range(len(view.nodes)):
            event = event_at(graph, graph.firsts[job] + number)
            for kept in range(event.locks):
                lock = lock_at(graph, event.first_lock + kept)
                lock.resource = view.locks[view.nodes[number].first_kept + kept].resource
                lock.job, lock.enter, lock.after = job, graph.firsts[job] + number, NONE
    for job in range(len(model.jobs)):
        index = graph.firsts[job] + model.jobs[job].root
        event_at(graph, index).time = model.jobs[job].start
        first = model.jobs[job].first_step
        for step in paths.steps[first : first + paths.slots[job].steps]:
            link(graph, index)
            index = join(model, graph, index, step.move, step.start)
            earliest, latest = min(earliest, step.start), max(latest, step.start)
    state.origin, state.bucket_bits = earliest, 0
    while (latest - earliest) >> state.bucket_bits >= len(graph.buckets):
        state.bucket_bits += 1
    retime(model, graph, np.inf)


@leaf
def write_steps(model: Model, graph: EventGraph, paths: Paths) -> None:
    """Write each job's steps and their number. They are yet to be evaluated."""
    for job in range(len(model.jobs)):
        count, event = 0, event_at(graph, graph.firsts[job] + model.jobs[job].root)
        while event.next != NONE:
            event = event_at(graph, event.next)
            step = paths.steps[model.jobs[job].first_step + count]
            step.move, step.start, count = event.move, event.time, count + 1
        paths.slots[job].steps = count
