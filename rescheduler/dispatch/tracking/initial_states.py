"""Gives a unit a new initial state, and the tree that grows from it."""

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.trajectory import BEFORE_ANY_MOVE, InitialState
from rescheduler.dispatch.state.unit import Stage, Unit, behind
from rescheduler.dispatch.state.unit_records import UNSEEN, StepIndex
from rescheduler.paths import Action, TrackState, Tree, VisitKind
from rescheduler.paths.legs import Leg
from rescheduler.paths.steps import sections_of
from rescheduler.solver.graph import FOREVER

# A speed that is this little above the allowed one is taken to be the allowed one.
SPEED_SLACK_MPS = 0.5


def leg_of(unit: Unit, traffic: Traffic, state: TrackState) -> Leg:
    legs = traffic.legs(unit, unit.schedule.itinerary)
    return legs[min(state.visit, len(legs) - 1)]


def live_locks(unit: Unit, traffic: Traffic) -> dict[int, int]:
    """The resources that the unit's trajectory now has locked, and since when."""
    return {
        lock.resource: lock.since
        for lock in (unit.planned.trajectory.locks if unit.planned.trajectory else ())
        if (lock.since < traffic.moment or lock.taken == BEFORE_ANY_MOVE)
        and lock.until > traffic.now
    }


def restart(
    unit: Unit,
    traffic: Traffic,
    initial: InitialState,
    *,
    known: bool = False,
    overlap: bool = True,
) -> None:
    """Plan the unit afresh from a state on the track, which is `known` or only presumed.

    It keeps an overlap that it has and still needs, unless it has to give that up.
    """
    tracks, observed = traffic.area.tracks, unit.observed
    state = tracks.with_whole_routes(initial.state)
    if state.visit >= len(unit.schedule.itinerary.visits):
        unit.schedule = unit.schedule._replace(halts=True)
        state = state._replace(visit=len(unit.schedule.itinerary.visits) - 1, standing=0)
    latest = traffic.now if known else initial.time
    history = {k: done for k, done in unit.times.items() if behind(*k, state) and done[0] <= latest}
    if state.standing and (came := history.get((Action.ARRIVE, state.visit - 1))):
        dwell_s = unit.schedule.itinerary.visits[state.visit - 1].dwell_s
        initial = initial._replace(ready=max(initial.ready, came[0] + dwell_s))
    unit.note_used(_used(unit, traffic, state))
    last = observed.deadline.initial if observed.deadline else None
    stays = last is not None and tracks.head_step(last.state) == tracks.head_step(state)
    stays = stays or observed.deadline is None or (unit.needs_path and observed.where is not None)
    where = StepIndex(0, tracks.head_index(state)) if known or stays else None
    unit.observed = observed._replace(where=where)
    live, leg = live_locks(unit, traffic), leg_of(unit, traffic, state)
    overlap = overlap and tracks.needs_overlap(state)
    kept = live.keys() & unit.planned.since.keys() if unit.needs_path else live.keys()
    state = state._replace(overlap=overlap and kept >= set(leg.overlap(state.steps[-1])))
    there = initial.time if initial.time > traffic.moment else traffic.now  # It may be yet to come.
    since = {r: live.get(r, there) for r in leg.locked(state)}
    unit.restart(initial._replace(state=state), since, history, unit.held * observed.silent)


def _used(unit: Unit, traffic: Traffic, state: TrackState) -> frozenset[int]:
    """The resources that the unit has freed as the service that it forms in a state."""
    service, before = unit.working.running(state.visit), unit.planned.initial
    if state.standing and state.visit == service.first + 1:
        return frozenset()
    same = before is None or unit.working.running(before.state.visit) is service
    locks = unit.current.locks if unit.current else ()
    freed = [k for k in locks if k.until <= traffic.moment and k.visits[1] > service.first]
    # A unit that is put back has yet to run over what lies ahead.
    ahead = set(sections_of(traffic.area.tracks.reach(state.steps))) if freed else set()
    over = frozenset(
        k.resource for k in freed if k.visits[1] < state.visit or k.resource not in ahead
    )
    return over | unit.planned.used if same else over


def presumed_state(unit: Unit, traffic: Traffic) -> InitialState | None:
    """Where the unit is as the new plan begins. Off the track, its state has no steps."""
    initial, trajectory = unit.planned.initial, unit.current
    if trajectory is None:
        return initial
    if not (initial and initial.state.steps) and trajectory.begin >= traffic.moment:
        return InitialState(TrackState(unit.start.visit + 1), 0.0, traffic.moment)
    return trajectory.state_at(traffic.moment)


def replan_from_here(unit: Unit, traffic: Traffic, *, overlap: bool = True) -> None:
    """Plan the unit afresh from where it is, with what it has locked. One that is through stays."""
    initial = presumed_state(unit, traffic)
    unit.outdate(frozenset())
    if initial and initial.state.steps:
        restart(unit, traffic, initial, overlap=overlap)
    elif initial and not unit.needs_path:
        restart_outside(unit, traffic)


def restart_outside(
    unit: Unit, traffic: Traffic, not_before: int = -FOREVER, *, absent: bool = False
) -> None:
    """Plan the unit afresh from off the track. One that was `absent` is not at the boundary yet."""
    start, speed = unit.start, 0.0
    assert start.expected is not None
    if unit.working.visits[start.visit].kind is VisitKind.ENTRY:
        runs = unit.planned.trajectory.runs if unit.planned.trajectory else None
        stopped = runs is not None and not (runs and runs[0].points[0].speed_mps)
        if absent or not (stopped and start.expected <= traffic.now):
            speed = unit.working.services[0].train.entry_speed_mps
    unit.start = start._replace(queued=max(start.expected, not_before), drawn_in=False)
    unit.observed = unit.observed._replace(where=UNSEEN, deadline=None)
    unit.restart(InitialState(TrackState(start.visit + 1), speed, unit.start.queued), {}, {})


def withdraw(unit: Unit, traffic: Traffic, reason: str) -> None:
    unit.take_off(Stage.WITHDRAWN, reason, traffic.now)


def build_tree(unit: Unit, traffic: Traffic) -> None:
    """Give a unit that needs a path its tree. With no way through, that only leads to a stand."""
    initial, schedule = unit.planned.initial, unit.schedule
    assert initial is not None
    state, speed, time, _ = initial
    tree = None if unit.held else through_tree(unit, traffic, initial)
    if tree is None and not unit.held and schedule.itinerary != schedule.unpinned:
        tree = through_tree(unit, traffic, initial, pinned=False)
    if tree is None:
        place = unit.working.bookings[state.visit].place
        limits = traffic.speed_limits(unit, unit.working.running(state.visit))
        tree = traffic.area.trees.halt(schedule.unpinned, limits, state, speed)
        unit.halt(unit.held or f"no track leads from where it is to {place.id} and beyond")
    if speed and not state.steps:
        root = tree.graph.nodes[0]
        lead = tree.graph.moves["lead"][root["first_move"] : root["end_move"]].max(initial=0)
        initial = initial._replace(time=max(time, traffic.open_from + int(lead)))
    unit.take_tree(tree, initial)


def through_tree(
    unit: Unit, traffic: Traffic, initial: InitialState, *, pinned: bool = True
) -> Tree | None:
    """A train that cannot slow in time for a new restriction keeps the old limit on its route."""
    state, speed, trees = initial.state, initial.speed_mps, traffic.area.trees
    itinerary = unit.schedule.itinerary if pinned else unit.schedule.unpinned
    if itinerary.via:
        used = unit.planned.used.union(sections_of(state.steps))
        wanted = (v for v in itinerary.via if v.first > state.visit or v.section not in used)
        itinerary = itinerary._replace(via=frozenset(v for v in wanted if v.last >= state.visit))
    legs = traffic.legs(unit, itinerary)
    tree = trees.tree(itinerary, legs, state, speed)
    if tree is None or not state.steps or speed <= tree.speed_mps + SPEED_SLACK_MPS:
        return tree
    service, since = unit.working.running(state.visit), unit.planned.since
    limits = traffic.speed_limits(unit, service)
    rules = (*traffic.restrictions.items(), *traffic.timed)
    bound = {n for n, rule in rules if since.get(n, FOREVER) >= rule.since}
    binding = {n: limit for n, limit in limits.items() if n in bound}
    if len(binding) == len(limits):
        return tree
    for section in sorted(limits.keys() - binding.keys()):
        name = traffic.area.resource_names[section]
        traffic.warnings.append(f"{unit.name} cannot slow in time for the restriction on {name}")
    last = legs[state.visit].last + 1
    return trees.tree(itinerary, trees.legs(itinerary, binding)[:last] + legs[last:], state, speed)


def stand_at(unit: Unit, traffic: Traffic, visit: int) -> InitialState | None:
    """The unit still standing at a stop that it has reached, with any route that is set."""
    for run in unit.planned.runs:
        for index, point in enumerate(run.points):
            if point.standing and point.visit == visit + 1 and point.arrival <= traffic.moment:
                locked_before = min(traffic.moment, point.departure + 1)
                state = run.state(index, point.distance_m, locked_before)
                short = traffic.area.tracks.shortened(state)
                route = sections_of(state.steps[len(short.steps) :])
                state = state if live_locks(unit, traffic).keys() >= set(route) else short
                return InitialState(state, 0.0, traffic.moment, point.ready)
    return None


def arriving_state(unit: Unit, traffic: Traffic, visit: int) -> InitialState | None:
    """The unit as it came to a stand at a stop, if the plan has had it get there."""
    for run in unit.planned.runs:
        for index, point in enumerate(run.points):
            onward = run.points[index + 1 : index + 2]
            stops = onward[0].standing if onward else not point.speed_mps
            there = unit.times.get((Action.ARRIVE, visit), (FOREVER, 0))[0] <= traffic.moment
            if there and stops and point.visit == visit and not point.standing:
                return InitialState(
                    run.state(index, point.distance_m, -FOREVER), 0.0, traffic.moment
                )
    if (initial := presumed_state(unit, traffic)) and initial.state.standing:
        state = traffic.area.tracks.shortened(initial.state)
        if state.visit == visit + 1:
            return InitialState(state._replace(visit=visit, standing=0), 0.0, traffic.moment)
    return None


def entered(unit: Unit) -> int:
    """When the plan has the unit come onto the track."""
    visit = unit.start.visit
    enters = unit.working.visits[visit].kind is VisitKind.ENTRY
    return unit.times.get((Action.DEPART if enters else Action.APPEAR, visit), (FOREVER, 0))[0]
