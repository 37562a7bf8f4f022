"""Plans worked out on paper. Sections are 500 m, and a unit is 100 m with rates of 1 m/s².

At 20 m/s it needs 200 m to stop, so it commits to a route 10 s before the signal, and the
route is locked 12 s before that. A section is freed 3 s after the tail has cleared it.
"""

from msgspec.structs import replace

from rescheduler.railway.facts import AddedTrain, Facts, run_key
from rescheduler.railway.plan import Lock, Plan, PlannedCall, Run, TrainPlan, Waypoint
from rescheduler.verify import Checker
from tests.builders import DAY, at


def maybe(time):
    return None if time is None else at(time)


def run(sections, *points, direction="forward"):
    """Each point is (distance, arrival, departure, speed)."""
    waypoints = (Waypoint(x, at(come), maybe(go), speed, 20) for x, come, go, speed in points)
    return Run(tuple(sections.split()), direction, tuple(waypoints))


def part(name, calls, runs, locks, type="unit"):
    """Each call is (place, track, arrival, departure), and a stop if it has both times."""
    planned = tuple(
        PlannedCall(place, track, None, None not in (come, go), None, None, maybe(come), maybe(go))
        for place, track, come, go in calls
    )
    held = tuple(
        Lock(section, at(since), maybe(until)) for section, (since, until) in locks.items()
    )
    return TrainPlan(name, DAY, type, 0, held, planned, (), tuple(runs))


def plan(*parts, time=-600, **fields):
    given = {"area": "test", "seq": 1, "cost": 0, "lower_bound": 0, "optimal": True, "solve_ms": 1}
    return Plan(time=at(time), trains=parts, **given | fields)


def uncosted(checker, *arguments):
    """The faults but for that of the cost, which only test_costs.py works out."""
    return [fault for fault in checker.check(*arguments) if not fault.startswith("the cost ")]


def faults(scenario, *parts, facts=None, previous=None, allowances=None, **fields):
    checker = Checker(scenario, allowances)
    return "\n".join(uncosted(checker, plan(*parts, **fields), previous, facts))


def told(*events, added=()):
    facts = Facts(time=at(-600))
    for event in events:
        facts.record(event)
    facts.added = {run_key(train.id, DAY): AddedTrain(DAY, train) for train in added}
    return facts


def shifted(t, **locks):
    return {section: (t + since, t + until) for section, (since, until) in locks.items()}


def through(name="T1", t=0):
    """Flat out along `builders.line`."""
    return part(
        name,
        [("W", "1", None, t), ("E", "1", t + 125, None)],
        [
            run(
                "W A B C E",
                (0, t, t, 20),
                (2500, t + 125, t + 125, 20),
                (2600, t + 130, t + 130, 20),
            )
        ],
        shifted(t, W=(-12, 33), A=(3, 58), B=(28, 83), C=(53, 108), E=(78, 133)),
    )


def stopping(name="T1", t=0, leaves=120, track="1"):
    """Eastwards through `builders.loop`, with a stop from 85 s after the entry."""
    go, platform = leaves, f"P{track}"
    points = (
        (0, t, t, 20),
        (1500, t + 85, go, 0),
        (2500, go + 60, go + 60, 20),
        (2600, go + 65, go + 65, 20),
    )
    return part(
        name,
        [("W", "1", None, t), ("Mid", track, t + 85, go), ("E", "1", go + 60, None)],
        [run(f"W A {platform} B E", *points)],
        shifted(t, W=(-12, 33), A=(3, 58))
        | {platform: (t + 3, go + 18)}
        | shifted(go, B=(-12, 43), E=(-12, 68)),
    )


def inbound(name="T1", t=0, place="End", track="1"):
    """From W to a stand at the far end of a platform, where it ends."""
    platform = f"P{track}"
    return part(
        name,
        [("W", "1", None, t), (place, track, t + 85, None)],
        [run(f"W A {platform}", (0, t, t, 20), (1500, t + 85, t + 85, 0))],
        shifted(t, W=(-12, 33), A=(3, 58), **{platform: (3, 85)}),
    )


def outbound(name="T2", ready=85, go=200, place="End", track="1"):
    """Back to W, from where `inbound` stopped."""
    platform = f"P{track}"
    points = (100, ready, go, 0), (1500, go + 80, go + 80, 20), (1600, go + 85, go + 85, 20)
    return part(
        name,
        [(place, track, None, go), ("W", "1", go + 80, None)],
        [run(f"{platform} A W", *points, direction="backward")],
        {platform: (ready, go + 38)} | shifted(go, A=(8, 63), W=(8, 88)),
    )


def relocked(part, section, span):
    """With another lock on the section, or with none."""
    others = tuple(lock for lock in part.locks if lock.section != section)
    return replace(
        part, locks=(*others, Lock(section, at(span[0]), maybe(span[1]))) if span else others
    )


def rerun(part, **fields):
    return replace(part, runs=(replace(part.runs[0], **fields),))


def repointed(part, index, **fields):
    points = list(part.runs[0].points)
    points[index] = replace(points[index], **fields)
    return rerun(part, points=tuple(points))


def recalled(part, index, **fields):
    calls = list(part.calls)
    calls[index] = replace(calls[index], **fields)
    return replace(part, calls=tuple(calls))
