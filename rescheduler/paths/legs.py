"""The track states of one leg: from an entry or a stop, to the next stop or the exit.

A *stretch* takes the head to the next border: a signal, a place's track, an approach point, or
a section's end once `merge_m` has been gathered. Each option of a state adds zero or more blocks
to the train's authority, and runs one stretch.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from rescheduler.paths.goals import Goal
from rescheduler.paths.itinerary import NO_STOP, Action, Label, TrackState
from rescheduler.paths.kernels.growth import KEPT, LOCKED
from rescheduler.paths.options import Claim, Mark, Option, Shape, once_each
from rescheduler.paths.steps import section_of, sections_of
from rescheduler.paths.tracks import EPSILON_M, Block, SpeedLimits

# Approach points lie these shares of the sighting and braking distance before a signal. The
# first keeps the next route open until it is needed. The second lets a train slow without a stop.
APPROACH_SHARES = (1.0, 0.25)
SHORTEST_APPROACH_M = 100.0
# A train that is planned afresh near its signal may have the route set after about so long.
SETTING_AFTER_S = (0, 6, 12, 20)
# The stretch until then ends at a multiple of this before the signal, so that its state recurs.
SETTING_GRID_M = 20.0


class _Authority(NamedTuple):
    """A state with `blocks` added to it."""

    state: TrackState
    blocks: tuple[Block, ...] = ()


class Shared(NamedTuple):
    """The platforms at a leg's two ends that are another train's to lock."""

    origin: tuple[int, ...] = ()
    target: tuple[int, ...] = ()


class Leg:
    """Leads to the visits from `first` on."""

    def __init__(
        self,
        goal: Goal,
        limits: SpeedLimits,
        first: int,
        *,
        exits: bool,
        ends: Shared,
        merge_m: float,
        usual: "Leg | None" = None,
    ) -> None:
        """Options that its restrictions leave alone are taken from the `usual` leg."""
        self._usual = usual
        self.goal = goal
        self.limits = limits
        self.tracks = limits.tracks
        self.dynamics = limits.dynamics
        self.first = first
        self.last = first + len(goal.passes)
        self.exits = exits
        self.ends = ends
        self.shared = frozenset((*ends.origin, *ends.target))
        self.merge_m = merge_m
        steps, following = self.tracks.steps_on(self.shared), self.tracks.following
        self._ring = any(step in self.tracks.reach(following[step]) for step in steps)
        self._options: dict[TrackState, list[Option]] = {}

    def options(self, state: TrackState, *, remember: bool = True) -> list[Option]:
        """The stretches from a state on the track. There are none at the leg's stop."""
        options = self._options.get(state)
        if options is None:
            options = self._unrestricted(state, remember) or list(self._run_on(state))
            if remember:
                self._options[state] = options
        return options

    def entries(self, step: int) -> Iterator[Option]:
        """The stretches that come in from outside over a step."""
        outside = TrackState(self.first)
        labels = (Label(Action.DEPART, self.first - 1, section_of(step)),)
        for block in self.goal.usable(self.tracks.entry_blocks(step)):
            authority = _Authority(outside._replace(steps=block.steps), (block,))
            yield from self._stretches(outside, authority, labels)

    def while_route_is_set(self, before: TrackState, speed_mps: float) -> list[Option]:
        """The stretches that a train may run while its next route is set, if it needs that by then.

        Without them, one that is found too near to its signal would have to brake to the next
        approach point or to a stand, though the line is clear.
        """
        state, labels, _ = self.passing(before)
        ahead, ends = self.ahead(state), self.tracks.ends(state.steps)
        targets, passed = self.goal.scan(ahead, state.visit - self.first)
        if not ahead or targets or not self.goal.leads(state.steps[-1], passed):
            return []
        limits, head_m, borders = self.limits, state.head_m, set[float]()
        zones, brakes = limits.zones(state.steps, ends), False
        for setting_s in pairwise((0, *(self.tracks.lead_s + 1 + s for s in SETTING_AFTER_S))):
            for _ in range(*setting_s):
                free = min(speed_mps + self.dynamics.acceleration_mps2, limits.cap(zones, head_m))
                speed_mps = min(free, limits.stopping(max(ends[-1] - head_m, 0.0)))
                head_m, brakes = head_m + speed_mps, brakes or speed_mps < free
            if not brakes:
                break
            borders.add(ends[-1] - SETTING_GRID_M * ((ends[-1] - head_m) // SETTING_GRID_M))
        last_m = self._next_place(state, ends, ends[-1])
        return [
            self._stretch(before, _Authority(state), labels, border)
            for border in sorted(borders)
            if state.head_m < border < last_m
        ]

    def halt(self, state: TrackState) -> list[Option]:
        """The stretch to the end of the authority, for a train that goes no further."""
        ends = self.tracks.ends(state.steps)
        if not ends or ends[-1] < state.head_m + EPSILON_M:
            return []
        return [self._stretch(state, _Authority(state), (), ends[-1])]

    def locked(self, state: TrackState) -> list[int]:
        """The resources that a train in a state has locked."""
        ends = self.tracks.ends(state.steps)
        releases = self.tracks.releases(state.steps, ends, self.dynamics.length_m)
        steps = (
            s for s, at in zip(state.steps, releases, strict=True) if at > state.head_m + EPSILON_M
        )
        own = [r for step in steps for r in self.resources(state, step)]
        return list(dict.fromkeys(own + self.overlap(state.steps[-1]) if state.overlap else own))

    def overlap(self, step: int) -> list[int]:
        """The resources beyond the signal at the end of a step."""
        sections = self.tracks.overlaps.get(step, ())
        return [r for n in sections if n not in self.shared for r in self.tracks.resources[n]]

    def resources(self, state: TrackState, step: int) -> list[int]:
        """What a train in a state locks for one of its steps."""
        return [] if self._shares(state, step) else self.tracks.resources[section_of(step)]

    def _shares(self, state: TrackState, step: int) -> bool:
        """On a ring, a train may also run through such a platform on its way. Then it locks it."""
        section, passed = section_of(step), state.visit - self.first
        if not self._ring or section not in self.shared:
            return section in self.shared
        ahead = self.ahead(state)
        if step in ahead:
            passed = self.goal.scan(ahead[: ahead.index(step)], passed)[1]
        leaves = section in self.ends.origin and not passed
        arrives = section in self.ends.target and passed == len(self.goal.passes)
        return leaves or (arrives and step in ahead)

    def ahead(self, state: TrackState) -> list[int]:
        """The steps whose ends the train has yet to deal with."""
        least = state.head_m + (EPSILON_M if state.standing else -EPSILON_M)
        ends = self.tracks.ends(state.steps)
        return [step for step, end in zip(state.steps, ends, strict=True) if end > least]

    def serves(self, state: TrackState) -> bool:
        """Whether the leg's end can be reached from a state on the track."""
        passed = state.visit - self.first
        if ahead := self.ahead(state):
            return self.goal.served_by(ahead, passed)
        return self.goal.leads(state.steps[-1], passed)

    def passing(self, state: TrackState) -> tuple[TrackState, tuple[Label, ...], list[int]]:
        """The state once the places at the head are passed, their labels, and the steps there."""
        ends = self.tracks.ends(state.steps)
        pairs = zip(state.steps, ends, strict=True)
        here = [step for step, end in pairs if abs(end - state.head_m) <= EPSILON_M]
        visit, labels = state.visit, []
        for step in here:
            while visit < self.last and section_of(step) in self.goal.passes[visit - self.first]:
                labels.append(Label(Action.DEPART, visit, section_of(step)))
                visit += 1
        return state._replace(visit=visit), tuple(labels), here

    def _unrestricted(self, state: TrackState, remember: bool) -> list[Option]:
        options = self._usual.options(state, remember=remember) if self._usual else []
        slowed = self.limits.restrictions
        steps = (step for option in options for step in option.during.steps)
        return [] if any(section_of(step) in slowed for step in steps) else options

    def _run_on(self, before: TrackState) -> Iterator[Option]:
        state, labels, _ = self.passing(before)
        yield from self._stretches(before, _Authority(state), labels)

    def _stretches(
        self, before: TrackState, authority: _Authority, labels: tuple[Label, ...]
    ) -> Iterator[Option]:
        """Each choice of a stop within the authority, and of blocks beyond it."""
        state = authority.state
        if state.stop != NO_STOP:
            yield from self._to_stop(before, authority, labels)
            return
        targets, passed = self.goal.scan(self.ahead(state), state.visit - self.first)
        for target in targets:
            aimed = authority._replace(state=state._replace(stop=target))
            yield from self._to_stop(before, aimed, labels)
        if not self.goal.leads(state.steps[-1], passed):
            return
        ends = self.tracks.ends(state.steps)
        if ends[-1] > state.head_m + EPSILON_M:
            border = self._border(state, ends, ends[-1])
            # A train does not leave its platform only to draw up to the signal.
            creeps = not authority.blocks and border > ends[-1] - EPSILON_M
            if not (before.standing and (creeps or state.steps[-1] not in self.tracks.signals)):
                option = self._stretch(before, authority, labels, border)
                yield option
                if option.shape.clear:
                    return
        used = set(sections_of(state.steps))
        for block in self.goal.usable(self.tracks.blocks(state.steps[-1])):
            fresh = used.isdisjoint(sections_of(block.steps))
            if fresh and self.goal.served_by(block.steps, passed):
                longer = state._replace(steps=state.steps + block.steps)
                yield from self._stretches(
                    before, _Authority(longer, (*authority.blocks, block)), labels
                )

    def _to_stop(
        self, before: TrackState, authority: _Authority, labels: tuple[Label, ...]
    ) -> Iterator[Option]:
        state = authority.state
        ends = self.tracks.ends(state.steps)
        stop_m = ends[state.steps.index(state.stop)]
        if stop_m > state.head_m + EPSILON_M:
            yield self._stretch(before, authority, labels, self._border(state, ends, stop_m))
        elif self.exits:
            labels = (*labels, Label(Action.ARRIVE, self.last, section_of(state.stop)))
            yield self._stretch(before, authority, labels, stop_m + self.dynamics.length_m)

    def _next_place(self, state: TrackState, ends: list[float], limit_m: float) -> float:
        """Where the train next passes a place or clears a shared platform, or else the limit."""
        passed = state.visit - self.first
        places = self.goal.passes[passed] if passed < len(self.goal.passes) else ()
        points = [end for s, end in zip(state.steps, ends, strict=True) if section_of(s) in places]
        if self.shared:
            releases = self.tracks.releases(state.steps, ends, self.dynamics.length_m)
            pairs = zip(state.steps, releases, strict=True)
            points += [at for step, at in pairs if section_of(step) in self.shared]
        return min([limit_m, *(at for at in points if at > state.head_m + EPSILON_M)])

    def _border(self, state: TrackState, ends: list[float], limit_m: float) -> float:
        """Where the next stretch ends. Borders are counted back from there, so that ways merge."""
        ahead = [
            (step, end)
            for step, end in zip(state.steps, ends, strict=True)
            if state.head_m + EPSILON_M < end <= limit_m
        ]
        step, signal_m = next((p for p in ahead if p[0] in self.tracks.signals), ahead[-1])
        border = self._next_place(state, ends, signal_m)
        points = [(end, self.merge_m) for _, end in ahead]
        if step != state.stop:
            speed = self.limits.on(step)
            approach_s = self.dynamics.braking_m(speed) / speed + self.tracks.lead_s
            # Whole seconds at line speed, so that no running time is lost in rounding.
            distances = (speed * math.ceil(share * approach_s) for share in APPROACH_SHARES)
            points += [(signal_m - distance_m, SHORTEST_APPROACH_M) for distance_m in distances]
        for point, gap in sorted(points, reverse=True):
            if min(border - point, 2 * (point - state.head_m)) >= max(gap, 2 * EPSILON_M):
                border = point
        return border

    def _stretch(
        self, before: TrackState, authority: _Authority, labels: tuple[Label, ...], border: float
    ) -> Option:
        state, tracks, limits = authority.state, self.tracks, self.limits
        steps, head = state.steps, state.head_m
        ends = tracks.ends(steps)
        end_m = ends[-1]
        if state.stop != NO_STOP:
            end_m = math.inf if self.exits else ends[steps.index(state.stop)]
        zones = limits.zones(steps, ends)
        limit, curve = limits.cap(zones, border), limits.stopping(end_m - border)
        releases = tracks.releases(steps, ends, self.dynamics.length_m)
        takes = self._takes(before, authority, ends)
        starts = len(authority.blocks) == 1 and self._needs_start(before)
        shape = Shape(
            length_m=border - head,
            entry_mps=min(limits.cap(zones, head), limits.stopping(end_m - head)),
            exit_mps=min(limit, curve),
            clear=limit <= curve,
            needs_m=LOCKED if starts else takes[-1],
            min_speed_mps=max(
                tracks.min_speed_mps[step]
                for step, end in zip(steps, ends, strict=True)
                if end >= min(head, ends[-1]) and end - tracks.length_m[step] <= border
            ),
        )
        claims = [
            Claim(
                resource,
                take_m,
                tracks.lead_s,
                release - head if release <= border + EPSILON_M else KEPT,
                tracks.margin_s[step],
            )
            for step, take_m, release in zip(steps, takes, releases, strict=True)
            if release > head + EPSILON_M
            for resource in self.resources(state, step)
        ]
        keeps = False
        if tracks.overlaps:
            keeps = bool(authority.blocks[-1].overlap) if authority.blocks else before.overlap
            keeps = keeps and border < ends[-1] - EPSILON_M
            claims = self._with_overlaps(claims, before, authority, takes, border - head, keeps)
        claims = once_each(claims)
        kept = next((i for i, at in enumerate(releases) if at > border + EPSILON_M), None)
        after = None
        if kept is not None:
            behind_m = ends[kept - 1] if kept else 0.0
            after = TrackState(
                state.visit, steps[kept:], round(border - behind_m, 9), state.stop, 0, keeps
            )
        for step, release in zip(steps[:kept], releases, strict=False):
            if self._shares(state, step) and release > head + EPSILON_M:
                labels = (*labels, Label(Action.CLEAR, self.first - 1, section_of(step)))
        mark = Mark(labels, authority.blocks, self.last if authority.blocks else 0)
        pieces = limits.pieces(zones, limits.slopes(steps, ends), head, border)
        return Option((state, after), mark, shape, self.dynamics, claims, pieces)

    def _with_overlaps(
        self,
        claims: list[Claim],
        before: TrackState,
        authority: _Authority,
        takes: list[float],
        length_m: float,
        keeps: bool,
    ) -> list[Claim]:
        """An overlap is taken with its route. The stretch that takes the next route frees it as it
        ends, and so does one that stops at the signal; only the last may be kept."""
        tracks, first = self.tracks, len(before.steps)
        held = [(before.steps[-1], LOCKED)] if before.overlap else []
        for block in authority.blocks:
            held.append((block.steps[-1], takes[first]))
            first += len(block.steps)
        overlaps = [
            Claim(
                resource, take_m, tracks.lead_s, KEPT if kept else length_m, tracks.margin_s[step]
            )
            for number, (step, take_m) in enumerate(held, start=1)
            for kept in [keeps and number == len(held)]
            for resource in self.overlap(step)
        ]
        joined: dict[int, Claim] = {}
        for claim in (*once_each(claims), *overlaps):
            other = joined.get(claim.resource, claim)
            last = max(claim, other, key=lambda own: own.free_m)
            joined[claim.resource] = last._replace(take_m=min(claim.take_m, other.take_m))
        return list(joined.values())

    def _needs_start(self, state: TrackState) -> bool:
        """Whether a train stands at a platform with no route set from its starting signal."""
        beyond = state.steps[self.tracks.head_index(state) : -1] if state.standing else ()
        return bool(state.standing) and self.tracks.signals.keys().isdisjoint(beyond)

    def _takes(self, before: TrackState, authority: _Authority, ends: list[float]) -> list[float]:
        """For each step, how far ahead its block begins. From a platform, the first is at once."""
        takes, starts = [LOCKED] * len(before.steps), self._needs_start(before)
        for number, block in enumerate(authority.blocks):
            signal_m = ends[len(takes) - 1] - before.head_m if takes else 0.0
            takes += [0.0 if starts and not number else signal_m] * len(block.steps)
        return takes
