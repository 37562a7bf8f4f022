"""How a train's part differs from the one published before, or a first one from the timetable."""

from collections.abc import Iterable, Iterator

from rescheduler.dispatch.output.explanations import Explainer
from rescheduler.dispatch.state.times import seconds, seconds_or_never, span
from rescheduler.dispatch.state.unit import Unit
from rescheduler.paths.steps import section_of
from rescheduler.railway.plan import Lock, PlannedCall, TrainPlan


class Changes:
    """Iterate over it for the lines. A change with no known reason is given none."""

    def __init__(
        self, reasons: Explainer, unit: Unit, old: TrainPlan | None, new: TrainPlan
    ) -> None:
        self.reasons, self.unit, self.old, self.new = reasons, unit, old, new
        self.traffic, self.area = reasons.traffic, reasons.traffic.area
        self.tolerance_s = self.area.settings.tolerance_s
        self.service = unit.working.service(new.id)
        standing = self.traffic.facts.standing_pins() if self.traffic.facts.pins else ()
        self.pins = [pin for pin in standing if (pin.train, pin.date) == (new.id, new.date)]

    def __iter__(self) -> Iterator[str]:
        yield from list(self._platforms()) or self._route()
        yield from self._cancelled_route()
        yield from self._waits()
        yield from self._lateness()

    def _platforms(self) -> Iterator[str]:
        old, new = self.old, self.new
        for index, call in enumerate(new.calls):
            was = (old.calls[index].platform if old else None) or call.planned_platform
            if (call.arrival or call.departure) and was and call.platform not in (None, was):
                word = "platform" if call.stop else "track"
                said = f"{new.id} takes {word} {call.platform} at {call.place}, not {was}"
                yield _because(said, self._why_moved(index, call, was))

    def _why_moved(self, index: int, call: PlannedCall, was: str) -> str:
        for pin in self.pins:
            if (pin.place, pin.platform) == (call.place, call.platform):
                return f"pin {pin.pin}"
        if not index and self.service.first:
            return f"its stock arrives there as {self._stock()}"
        tracks = self.area.tracks
        sections = {t.id: t.section for t in tracks.network.places[call.place].tracks}
        visit, trajectory = self.service.first + index, self.unit.planned.trajectory
        stays = (
            (tracks.numbers[sections[was]], lock.since, lock.until)
            for lock in (trajectory.locks if trajectory else ())
            if lock.resource == tracks.numbers[sections[call.platform or was]]
            and lock.visits[0] <= visit + 1
            and visit <= lock.visits[1]
        )
        return self.reasons.in_the_way(self.unit, stays) or self._why_diverted()

    def _route(self) -> Iterator[str]:
        old, new = self.old, self.new
        if old and [run.sections for run in old.runs] != [run.sections for run in new.runs]:
            dropped, taken = self._only(old, new), self._only(new, old)
            if dropped and taken:
                by, not_by = (self.area.names.section(own[0].section) for own in (taken, dropped))
                yield _because(f"{new.id} runs by {by}, not {not_by}", self._why_diverted())

    def _cancelled_route(self) -> Iterator[str]:
        """A standing train no longer has track that was locked ahead of it."""
        initial, tracks = self.unit.planned.initial, self.area.tracks
        if not (self.old and initial and initial.state.steps) or initial.speed_mps:
            return
        last, moment = initial.state.steps[-1], self.traffic.moment
        beyond = {tracks.names[section_of(step)] for step in tracks.following[last]}
        had, has = (
            any(
                k.section in beyond and seconds(k.since) < moment <= seconds_or_never(k.until)
                for k in part.locks
            )
            for part in (self.old, self.new)
        )
        if had and not has and last in tracks.signals and self.new.id == self.unit.name:
            said = f"cancel the route of {self.new.id} from signal {tracks.signals[last]}"
            yield _because(said, self._news())

    def _why_diverted(self) -> str:
        """Only what is on the track that it gives up can have turned it off that track."""
        kept = {lock.section for lock in self.old.locks} if self.old else set()
        if pin := next((pin for pin in self.pins if not kept.issuperset(pin.via)), None):
            return f"pin {pin.pin}"
        return self._in_the_way(self._only(self.old, self.new) if self.old else ()) or self._news()

    def _only(self, part: TrainPlan, other: TrainPlan) -> list[Lock]:
        """The coming locks of one part on sections that the other does not use."""
        theirs = {lock.section for lock in other.locks}
        own = (lock for lock in part.locks if lock.section not in theirs)
        return [lock for lock in own if seconds_or_never(lock.until) > self.traffic.moment]

    def _waits(self) -> Iterator[str]:
        known = {wait.at: wait for wait in self.old.waits} if self.old else {}
        network = self.area.tracks.network
        for wait in self.new.waits:
            until, before = seconds_or_never(wait.until), known.get(wait.at)
            same = before and abs(seconds_or_never(before.until) - until) <= self.tolerance_s
            if not same and until > max(seconds(wait.since) + self.tolerance_s, self.traffic.now):
                plain = wait.at in network.sections and wait.at not in network.places
                at = self.area.names.section(wait.at) if plain else wait.at
                time = self.area.clock(until) if wait.until else "further notice"
                yield _because(f"{self.new.id} waits at {at} until {time}", wait.reason)

    def _lateness(self) -> Iterator[str]:
        old, new = self.old, self.new
        late_s, end = old.delay_s if old else 0, new.calls[-1]
        if end.arrival and abs(new.delay_s - late_s) > self.tolerance_s:
            now, was = (f"{span(s)} late" if s else "on time" for s in (new.delay_s, late_s))
            why = self._news() or (self._why_later() if new.delay_s > late_s else "")
            yield _because(f"{new.id} reaches {end.place} {now}, not {was}", why)
        elif end.arrival and old and not old.calls[-1].arrival:
            yield f"{new.id} can run on to {end.place}"

    def _why_later(self) -> str:
        """Its stock, what is now in the way of its old plan, or what the new one waits for."""
        old, new, start = self.old, self.new, self.new.calls[0]
        was = (old.calls[0].departure if old else None) or start.planned_departure
        leaves_later = start.departure and was and start.departure > was
        waits_there = any(wait.until == start.departure for wait in new.waits)
        if self.service.first and leaves_later and not waits_there:
            return f"its stock arrives late as {self._stock()}"
        restrictions, numbers = self.traffic.restrictions, self.area.tracks.numbers
        slowed = (
            f"{self.area.names.section(lock.section)} is restricted to {slow.limit_mps:g} m/s"
            for lock in new.locks
            if (slow := restrictions.get(numbers[lock.section]))
        )
        waits = (wait.reason for wait in new.waits if wait.reason)
        return self._in_the_way(old.locks if old else ()) or next(waits, "") or next(slowed, "")

    def _in_the_way(self, locks: Iterable[Lock]) -> str:
        numbers = self.area.tracks.numbers
        spans = (
            (numbers[lock.section], seconds(lock.since), seconds_or_never(lock.until))
            for lock in locks
            if seconds(lock.since) >= self.traffic.now
        )
        return self.reasons.in_the_way(self.unit, spans)

    def _news(self) -> str:
        return self.reasons.news(self.unit, self.service)

    def _stock(self) -> str:
        return self.unit.working.running(self.service.first).id


def _because(said: str, why: str) -> str:
    return f"{said}: {why}" if why else said
