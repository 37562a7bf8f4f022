"""Jobs that each want one resource, as trains want one block."""

from rescheduler.solver import (
    GraphBuilder,
    Job,
    Lateness,
    Limits,
    open_marks,
)

AMPLE = Limits(work=100_000)
REPAIR_ONLY = Limits(work=0)


def job(key, start, *, resources=(0,), length=10, rate=1, **fields):
    builder = GraphBuilder()
    outside, end = builder.node(waits=True), builder.node(final=True)
    builder.move(outside, end, length, [(resource, 0, length) for resource in resources], mark=0)
    lateness = (Lateness(0, start, rate),)
    return Job(key, builder.build(), open_marks(1), start, lateness=lateness, **fields)


def starts(solution):
    return [int(path.starts[0]) if path.finished else None for path in solution.paths]


def queue(first_key, start):
    return [job(first_key + k, start + k, rate=k + 1) for k in range(4)]
