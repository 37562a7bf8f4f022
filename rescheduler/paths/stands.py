"""What a train does where it stands: appear, dwell, reverse, wait for connections, and leave."""

import math
from collections.abc import Iterator, Sequence
from copy import copy

from rescheduler.paths.itinerary import NO_SECTION, Action, Label, TrackState, Visit
from rescheduler.paths.legs import Leg
from rescheduler.paths.options import Claim, Mark, Option, Shape
from rescheduler.paths.steps import opposite, section_of, sections_of
from rescheduler.paths.tracks import EPSILON_M, Block, Tracks


def outside(state: TrackState, leg: Leg, entry: Visit) -> Iterator[Option]:
    """Run in over a boundary, or stop short of it."""
    for step in leg.tracks.steps_on(entry.sections):
        if not leg.tracks.preceding[step]:
            yield from leg.entries(step)
    if not state.standing:
        waiting = state._replace(standing=1)
        yield Option((state, waiting), Mark(), Shape(entry_mps=math.inf), leg.dynamics)


def appearances(state: TrackState, leg: Leg, origin: Visit) -> Iterator[Option]:
    """Be put on a platform, facing the way to go."""
    tracks = leg.tracks
    for step in tracks.steps_on(origin.sections):
        steps, head_m = tracks.backed([step], tracks.length_m[step], leg.dynamics.length_m)
        standing = TrackState(state.visit, steps, head_m, standing=1)
        if leg.serves(standing):
            mark = Mark((Label(Action.APPEAR, state.visit - 1, section_of(step)),), (Block(steps),))
            claims = [Claim(resource, 0.0) for resource in leg.locked(standing)]
            yield Option((standing, standing), mark, Shape(), leg.dynamics, claims)


def arrivals(before: TrackState, leg: Leg, visit: Visit, onward: Leg | None) -> Iterator[Option]:
    """Arrive, if the head is at the leg's stop, and dwell. With no leg `onward`, be taken off."""
    state, passes, here = leg.passing(before)
    stop = next((step for step in here if step in leg.goal.targets), None)
    if stop is None or state.visit < leg.last or leg.exits:
        return
    mark = Mark((*passes, Label(Action.ARRIVE, state.visit, section_of(stop))))
    dwell_s, after, kept = visit.dwell_s, None, []
    if onward:
        after = _refitted(
            TrackState(state.visit + 1, state.steps, state.head_m, standing=1), onward
        )
        if visit.reverse or not onward.serves(after):
            after = _refitted(_turned(leg.tracks, state, stop, leg.dynamics.length_m), onward)
            dwell_s = max(dwell_s, visit.reversal_s)
            if not leg.tracks.allowed[opposite(stop)]:
                return
        elif state.overlap:
            after = after._replace(overlap=leg.tracks.needs_overlap(after))
        kept = onward.locked(after)
    margins = {
        r: leg.tracks.margin_s[step] for step in state.steps for r in leg.resources(state, step)
    }
    locked, overlap_s = leg.locked(state), leg.tracks.margin_s[state.steps[-1]]
    claims = [Claim(resource) if resource in locked else Claim(resource, 0.0) for resource in kept]
    claims += [
        Claim(
            resource,
            free_m=0.0,
            margin_s=margins.get(resource, overlap_s) + (0 if onward else dwell_s),
        )
        for resource in locked
        if resource not in kept
    ]
    yield Option((state, after), mark, Shape(duration_s=dwell_s), leg.dynamics, claims)


def departures(
    state: TrackState, leg: Leg, visit: Visit, options: Sequence[Option]
) -> Iterator[Option]:
    """Keep or break the next connection that has a price. After the last, start on `options`."""
    if state.standing <= visit.choices:
        decided = state._replace(standing=state.standing + 1)
        claims = [Claim(resource) for resource in leg.locked(state)]
        for action in (Action.KEEP, Action.BREAK):
            mark = Mark((Label(action, state.visit - 1, state.standing - 1),))
            yield Option((state, decided), mark, Shape(), leg.dynamics, claims)
        return
    under = sections_of(state.steps)
    platform = next((section for section in under if section in visit.sections), NO_SECTION)
    label = Label(Action.DEPART, state.visit - 1, platform)
    for option in options:
        labelled = copy(option)
        labelled.mark = option.mark._replace(labels=(label, *option.mark.labels))
        yield labelled


def _turned(tracks: Tracks, state: TrackState, stop: int, length_m: float) -> TrackState:
    """The head is where the tail was, and only the track under the train stays locked."""
    steps = state.steps[: state.steps.index(stop) + 1]
    pairs = zip(steps, tracks.ends(steps), strict=True)
    under = [opposite(step) for step, end in pairs if end > state.head_m - length_m + EPSILON_M]
    return TrackState(state.visit + 1, tuple(under[::-1]), min(length_m, state.head_m), standing=1)


def _refitted(state: TrackState, leg: Leg) -> TrackState:
    """The state of a train that goes on as a type that may be longer."""
    steps, head_m = leg.tracks.backed(state.steps, state.head_m, leg.dynamics.length_m)
    return state._replace(steps=steps, head_m=head_m)
