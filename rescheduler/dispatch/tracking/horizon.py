"""Which units are on the board: those within the horizon, and those that have been reported."""

from collections.abc import Iterable

from rescheduler.dispatch.state.area import ActiveRestriction, Traffic
from rescheduler.dispatch.state.times import seconds
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Working
from rescheduler.dispatch.tracking.amendments import plain_brief
from rescheduler.railway.timetable import DAY_S
from rescheduler.solver.graph import FOREVER


def next_horizon(board: Traffic) -> int:
    """Units come in by batches, so that the clock alone seldom calls for a plan."""
    settings = board.area.settings
    if board.now + settings.horizon_s <= board.admitted_until and not board.blank:
        return board.admitted_until
    return max(board.now + settings.horizon_s + settings.batch_s, board.admitted_until)


def newcomers(board: Traffic) -> list[Working]:
    """At the start, these include the workings that are under way."""
    after, until = board.admitted_until, next_horizon(board)
    if after >= until:
        return []
    if board.blank:
        after = min(after, board.started - DAY_S)
    due = board.area.roster.starting(after, until, board.facts.added)
    return [w for w in due if w.key not in board.units and w.end >= board.started]


def concerns(working: Working, board: Traffic) -> bool:
    """Whether news of a working that is not on the board should bring it there."""
    known = [k for service in working.services if (k := board.facts.trains.get(service.key))]
    recent = board.now - board.area.settings.silence_s
    if any(seconds(facts.positions[0].time) >= recent for facts in known if facts.positions):
        return True
    if working.start > board.admitted_until or any(k.positions or k.left for k in known):
        return False
    late_s = max((delay.delay_s for facts in known for delay in facts.delays), default=0)
    return working.end + late_s >= board.now


def admit(board: Traffic, reported: Iterable[Working], due: Iterable[Working]) -> None:
    """Put the workings that are due on the board, and those of the reported ones that matter."""
    presumes = not (board.blank or board.area.settings.expect_positions)
    horizon = next_horizon(board)
    waiting = [(w, board.now if presumes else board.started) for w in due]
    waiting += [(w, board.now) for w in reported if w.key not in board.units and concerns(w, board)]
    for working, assumed_before in waiting:
        enrol(board, working, assumed_before, horizon)
    board.admitted_until = horizon


def enrol(board: Traffic, working: Working, assumed_before: int, horizon: int = -FOREVER) -> None:
    """Put a working on the board, with those beyond the horizon that it is linked with."""
    waiting = [working]
    for working in waiting:
        if working.key not in board.units:
            board.units[working.key] = Unit(working, plain_brief(working), assumed_before)
            partners = board.area.roster.partners(working, board.facts.added)
            waiting += [partner for partner in partners if partner.start > horizon]


def retire(board: Traffic) -> None:
    """A unit that is through is kept for a while, for late reports and for its connections."""
    for key, unit in list(board.units.items()):
        if not unit.over and unit.end <= board.now and unit.watch is None:
            unit.over, unit.ended = True, unit.end
            unit.tree = unit.pricing = unit.offer = None
            unit.parts = ()
        last = max(unit.ended, unit.working.end)
        if (unit.over or unit.withdrawn) and last + board.area.settings.silence_s < board.now:
            del board.units[key]


def update_slowings(board: Traffic) -> set[int]:
    """Bring the board's restrictions up to date. Returns the sections whose limits have changed."""
    before, numbers = board.slowings, board.area.tracks.numbers
    board.slowings = {}
    for name, event in sorted(board.facts.restrictions.items()):
        if (limit := event.max_speed_mps) is not None:
            old = before.get(numbers[name])
            since = min(board.started - DAY_S, board.now) if board.blank else board.moment
            same = old is not None and old.limit_mps == limit
            board.slowings[numbers[name]] = old if old and same else ActiveRestriction(limit, since)
    return {
        n for n in before.keys() | board.slowings.keys() if before.get(n) != board.slowings.get(n)
    }
