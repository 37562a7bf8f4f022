"""Giving a unit a new footing, and a tree that grows from it."""

from bisect import bisect_left

from rescheduler.dispatch.state.area import Traffic
from rescheduler.dispatch.state.trajectory import BEFORE_ANY_MOVE, TrainState
from rescheduler.dispatch.state.unit import UNSEEN, StepIndex, Unit, behind
from rescheduler.paths import Action, Tracks, TrackState, Tree, VisitKind
from rescheduler.paths.legs import Leg
from rescheduler.paths.tracks import EPSILON_M
from rescheduler.solver.graph import FOREVER

# A speed that is this little above the allowed one is taken to be the allowed one.
SPEED_SLACK_MPS = 0.5


def head_index(tracks: Tracks, state: TrackState) -> int:
    """Which of its steps the head is in, or at the end of."""
    index = bisect_left(tracks.ends(state.steps), state.head_m - EPSILON_M)
    return min(index, len(state.steps) - 1)


def shortened(tracks: Tracks, state: TrackState, distance_m: float) -> TrackState:
    """The state with no more blocks than it takes to run a distance. With 0, it has none ahead."""
    ends, last = tracks.ends(state.steps), head_index(tracks, state)
    while distance_m and last + 1 < len(ends):
        if ends[last] >= state.head_m + distance_m and state.steps[last] in tracks.signals:
            break
        last += 1
    return state._replace(steps=state.steps[: last + 1])


def _whole_routes(tracks: Tracks, state: TrackState) -> TrackState:
    """Beyond a signal, a train has a whole route or none of it."""
    if not tracks.following[state.steps[-1]]:
        return state
    ahead = range(head_index(tracks, state), len(state.steps))
    last = max((n for n in ahead if state.steps[n] in tracks.signals), default=ahead[-1])
    return state._replace(steps=state.steps[: last + 1])


def leg_of(unit: Unit, board: Traffic, state: TrackState) -> Leg:
    legs = board.legs(unit.brief.itinerary)
    return legs[min(state.visit, len(legs) - 1)]


def live_locks(unit: Unit, board: Traffic) -> dict[int, int]:
    """Since when the unit has held each resource that its course now has locked."""
    return {
        hold.resource: hold.since
        for hold in (unit.course.holds if unit.course else ())
        if (hold.since < board.moment or hold.taken == BEFORE_ANY_MOVE) and hold.until > board.now
    }


def put(unit: Unit, board: Traffic, footing: TrainState, *, known: bool = False) -> None:
    """Plan the unit afresh from a footing on the track, which is `known` or only presumed."""
    tracks = board.area.tracks
    state = _whole_routes(tracks, footing.state)
    if state.visit >= len(unit.brief.itinerary.visits):
        unit.brief = unit.brief._replace(halts=True)
        state = state._replace(visit=len(unit.brief.itinerary.visits) - 1)
    latest = board.now if known else footing.time
    unit.history = {
        key: done for key, done in unit.times.items() if behind(*key, state) and done[0] <= latest
    }
    if unit.course and not unit.loose:
        holds = (hold for hold in unit.course.holds if hold.until <= board.moment)
        unit.used |= {hold.resource for hold in holds}
    head = head_index(tracks, state)
    last = unit.watch.footing if unit.watch else None
    stays = (
        last is not None and last.state.steps[head_index(tracks, last.state)] == state.steps[head]
    )
    stays = stays or unit.watch is None or (unit.loose and unit.place is not None)
    unit.place = StepIndex(0, head) if known or stays else None
    unit.footing, unit.loose, unit.committed = footing._replace(state=state), True, 0
    unit.over, unit.displaced, unit.withdrawn = False, False, ""
    unit.held = unit.held if unit.silent else ""
    live = live_locks(unit, board)
    held = leg_of(unit, board, state).held(state)
    unit.since = {resource: live.get(resource, board.now) for resource in held}


def presumed_footing(unit: Unit, board: Traffic) -> TrainState | None:
    """Where the unit is as the new plan begins. Off the track, its state has no steps."""
    if unit.loose or unit.course is None:
        return unit.footing
    on_track = unit.footing is not None and bool(unit.footing.state.steps)
    if not on_track and unit.course.begin >= board.moment:
        return TrainState(TrackState(unit.first + 1), 0.0, board.moment)
    return unit.course.footing_at(board.moment)


def cut(unit: Unit, board: Traffic) -> None:
    """Plan the unit afresh from where it is, with what it has locked. One that is through stays."""
    footing, unit.outdated = presumed_footing(unit, board), frozenset()
    if footing and footing.state.steps:
        put(unit, board, footing)
    elif footing and not unit.loose:
        start_over(unit, board)


def start_over(unit: Unit, board: Traffic, not_before: int = -FOREVER) -> None:
    """Plan the unit afresh from off the track."""
    assert unit.expected is not None
    speed = 0.0
    if unit.working.visits[unit.first].kind is VisitKind.ENTRY:
        ways = unit.course.ways if unit.course else None
        stopped = ways is not None and not (ways and ways[0].points[0].speed_mps)
        if not (stopped and unit.expected <= board.now):
            speed = unit.working.services[0].train.entry_speed_mps
    unit.queued = max(unit.expected, not_before)
    unit.footing = TrainState(TrackState(unit.first + 1), speed, unit.queued)
    unit.loose, unit.committed, unit.since, unit.history = True, 0, {}, {}
    unit.place, unit.watch = UNSEEN, None
    unit.over, unit.displaced, unit.held, unit.withdrawn = False, False, "", ""


def take_off(unit: Unit, board: Traffic, *, held: str = "", withdrawn: str = "") -> None:
    """The unit has no part in the plan any more."""
    unit.history = {key: done for key, done in unit.times.items() if done[0] <= board.now}
    unit.footing = unit.tree = unit.course = unit.watch = unit.pricing = unit.offer = None
    unit.loose, unit.committed, unit.displaced = False, 0, False
    unit.held, unit.withdrawn, unit.ended = held, withdrawn, board.now


def plant(unit: Unit, board: Traffic) -> None:
    """Give a loose unit its tree. With no way through, that only brings it to a stand."""
    assert unit.footing is not None
    state, speed, time, _ = unit.footing
    tree = None if unit.held else through_tree(unit, board, unit.footing)
    if tree is None and not unit.held and unit.brief.itinerary != unit.brief.unpinned:
        tree = through_tree(unit, board, unit.footing, pinned=False)
    if tree is None:
        itinerary, place = unit.brief.unpinned, unit.working.bookings[state.visit].place
        tree = board.area.forest.halt(itinerary, board.restrictions, state, speed)
        unit.held = unit.held or f"no track leads from where it is to {place.id} and beyond"
    if speed and not state.steps:
        root = tree.graph.nodes[0]
        lead = tree.graph.moves["lead"][root["first_move"] : root["end_move"]].max(initial=0)
        unit.footing = unit.footing._replace(time=max(time, board.open_from + int(lead)))
    unit.tree, unit.outdated = tree, frozenset()


def through_tree(
    unit: Unit, board: Traffic, footing: TrainState, *, pinned: bool = True
) -> Tree | None:
    """A train that cannot slow in time for a new restriction keeps the old limit on its route."""
    state, speed, forest = footing.state, footing.speed_mps, board.area.forest
    itinerary = unit.brief.itinerary if pinned else unit.brief.unpinned
    if itinerary.via:
        used = {step >> 1 for step in state.steps} | unit.used
        wanted = (v for v in itinerary.via if v.first > state.visit or v.section not in used)
        itinerary = itinerary._replace(via=frozenset(v for v in wanted if v.last >= state.visit))
    legs = board.legs(itinerary)
    tree = forest.tree(itinerary, legs, state, speed)
    if tree is None or not state.steps or speed <= tree.speed_mps + SPEED_SLACK_MPS:
        return tree
    slowings = board.slowings.items()
    binding = {n: s.limit_mps for n, s in slowings if unit.since.get(n, FOREVER) >= s.since}
    if len(binding) == len(slowings):
        return tree
    for section in sorted(board.slowings.keys() - binding.keys()):
        name = board.area.tracks.names[section]
        board.warnings.append(f"{unit.name} cannot slow in time for the restriction on {name}")
    last = unit.working.running(state.visit).last + 1
    return forest.tree(
        itinerary, forest.legs(itinerary, binding)[:last] + legs[last:], state, speed
    )


def stand_at(unit: Unit, board: Traffic, visit: int) -> TrainState | None:
    """The unit still standing at a stop that its course has reached, with any route that is set."""
    for way in unit.course.ways if unit.course else ():
        for index, point in enumerate(way.points):
            if point.standing and point.visit == visit + 1 and point.arrival <= board.moment:
                locked_before = min(board.moment, point.departure + 1)
                state = way.state(index, point.distance_m, locked_before)
                if not live_locks(unit, board).keys() >= {step >> 1 for step in state.steps}:
                    state = shortened(board.area.tracks, state, 0)
                return TrainState(state, 0.0, board.moment, point.ready)
    return None


def entered(unit: Unit) -> int:
    """When the plan has the unit come onto the track."""
    act = (
        Action.DEPART if unit.working.visits[unit.first].kind is VisitKind.ENTRY else Action.APPEAR
    )
    return unit.times.get((act, unit.first), (FOREVER, 0))[0]
