"""Which of a neighbour's trains cannot be taken when they are offered, and until when.

Once the neighbour keeps a train back, our plan no longer shows why it had to. So a hold stands
until something that was in the way at an earlier time has gone. The train is then asked for at
that time, and is held again if it does not fit after all. A time is tried only when there is less
in its way than ever before, which is why the exchange ends.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from functools import cached_property

from msgspec.structs import replace

from rescheduler.dispatch.dispatcher import Dispatcher
from rescheduler.dispatch.hand_over.exits import Key, presumed_end
from rescheduler.dispatch.state.times import seconds, seconds_or_never, stamp
from rescheduler.dispatch.state.workings import Service
from rescheduler.railway.events import Exit, Hold
from rescheduler.railway.plan import Plan, TrainPlan
from rescheduler.railway.timetable import DAY_S
from rescheduler.solver.graph import FOREVER

# A shorter wait is spent at the boundary.
LEAST_WAIT_S = 30
# A wait is told of this long before it begins, and earlier by its own length. Most that lie
# further ahead are undone by later news.
NOTICE_S = 600
STEP_S = 15  # between the earlier times that are looked at
LONGEST_REASON = 200


class Hindrance(IntEnum):
    """What is in a train's way. Trains can be put in another order, but a blockage stays."""

    NONE = 0
    TRAIN = 1
    BLOCKAGE = 2


class Holds:
    """Of one boundary. `standing` are those that were last told, by the neighbour's names."""

    def __init__(self, boundary: str, standing: Iterable[Hold] = ()) -> None:
        self._boundary = boundary
        self._standing = {(hold.train, hold.date): hold for hold in standing}
        self._least: dict[Key, dict[int, Hindrance]] = {}

    def revise(self, dispatcher: Dispatcher, plan: Plan, offers: Sequence[Exit]) -> list[Hold]:
        """A train that waits behind one that is newly held may yet overtake it, so it is left.

        That ends once the held one has run up to the boundary.
        """
        entries, holds = _Entries(dispatcher, plan, self._boundary), {}
        standing = {key: h for key, h in self._standing.items() if h.until > dispatcher.now}
        unanswered: set[str | None] = set()
        for offer in sorted(offers, key=lambda offer: offer.time):
            run, key = dispatcher.entering(offer, self._boundary), (offer.train, offer.date)
            if run is None or offer.state == "cancelled" or dispatcher.has_come(run):
                continue
            hold = before = standing.get(key)
            if hold and (hold := self._eased(hold, run, entries)):
                holds[key] = hold
            if offer.state == "held" or offer.track in unanswered:
                continue
            asked = seconds(offer.time)
            if hold is before and (refusal := entries.refusal(run, asked)):
                until, reason = refusal
                if hold is None or until > seconds(hold.until) + entries.tolerance_s:
                    since = min(hold.since, offer.time) if hold else offer.time
                    hold = holds[key] = Hold(*key, since, stamp(until), reason[:LONGEST_REASON])
                    self._note(hold, run, entries)
            if hold and entries.now < asked < seconds(hold.until) - entries.tolerance_s:
                unanswered.add(offer.track)
        self._standing = holds
        offered = {(offer.train, offer.date) for offer in offers}
        self._least = {key: least for key, least in self._least.items() if key in offered}
        return list(holds.values())

    def _eased(self, hold: Hold, run: Service, entries: "_Entries") -> Hold | None:
        if not (better := self._note(hold, run, entries)):
            return hold
        soonest = max(seconds(hold.since), entries.now)
        return replace(hold, until=stamp(better[0])) if better[0] > soonest else None

    def _note(self, hold: Hold, run: Service, entries: "_Entries") -> list[int]:
        """The times within a hold that have less in their way than ever before.

        After a restart nothing is known of before, so each time that is free counts.
        """
        key, better = (hold.train, hold.date), []
        unknown = key not in self._least
        least = self._least.setdefault(key, {})
        first = max(seconds(hold.since), entries.now)
        times = range(first - first % STEP_S, seconds(hold.until) - STEP_S, STEP_S)
        for time, hindrance in entries.hindrances(run, times).items():
            before = least.get(time, Hindrance.TRAIN if unknown else hindrance)
            least[time] = min(hindrance, least.get(time, hindrance))
            if hindrance < before:
                better.append(time)
        return better


class _Entries:
    """What a plan says of the trains that enter over one boundary."""

    def __init__(self, dispatcher: Dispatcher, plan: Plan, boundary: str) -> None:
        self.now, self.tolerance_s = seconds(dispatcher.now), dispatcher.settings.tolerance_s
        self._dispatcher, self._plan, self._boundary = dispatcher, plan, boundary
        self._parts = {(part.id, part.date): part for part in plan.trains}

    def refusal(self, run: Service, asked: int) -> tuple[int, str] | None:
        """Until when, and why, a train that is offered for a time would have to wait outside."""
        part, entry = self._entry(run)
        if part is None or entry is None:
            reason = self._kept_out(run)
            until = presumed_end(self.now)
            return (until, reason) if reason and asked + LEAST_WAIT_S <= until else None
        waits = [(seconds(w.since), w.reason) for w in part.waits if w.at == self._boundary]
        waits += [(asked, f"pin {name} holds it") for name, _ in self._pins(run)]
        since, reason = min(waits, default=(entry, ""))
        wait_s = entry - max(since, asked, self.now)
        near = asked - self.now <= NOTICE_S + wait_s
        return (entry, reason) if wait_s >= LEAST_WAIT_S and near else None

    def hindrances(self, run: Service, times: range) -> dict[int, Hindrance]:
        """What the train's path would meet, if it began at each of some times."""
        part, entry = self._entry(run)
        if part is None or entry is None:
            return dict.fromkeys(times, Hindrance.BLOCKAGE)
        found = dict.fromkeys(times, Hindrance.NONE)
        pinned = ((-FOREVER, until, Hindrance.BLOCKAGE) for _, until in self._pins(run))
        for after, before, hindrance in (*self._clashes(part, entry), *pinned):
            first = max((after - times.start) // STEP_S + 1, 0)
            for time in times[first : max(-((times.start - before) // STEP_S), 0)]:
                found[time] = max(found[time], hindrance)
        return found

    def _clashes(self, part: TrainPlan, entry: int) -> Iterator[tuple[int, int, Hindrance]]:
        """The times of entry, between two, at which one of the train's locks would meet another."""
        crossings = self._dispatcher.area.tracks.network.crossings
        for lock in part.locks:
            if lock.until is None:  # It is cut off, and only runs up to the blockage.
                yield -FOREVER, FOREVER, Hindrance.BLOCKAGE
                return
            takes_s, frees_s = seconds(lock.since) - entry, seconds(lock.until) - entry
            for section in (lock.section, *crossings[lock.section]):
                for owner, since, until in self._taken[section]:
                    lasting = owner is None or until >= FOREVER
                    if owner is not part and (owner or section == lock.section):
                        hindrance = Hindrance.BLOCKAGE if lasting else Hindrance.TRAIN
                        yield since - frees_s, until - takes_s, hindrance

    @cached_property
    def _taken(self) -> dict[str, list[tuple[TrainPlan | None, int, int]]]:
        taken: dict[str, list[tuple[TrainPlan | None, int, int]]] = defaultdict(list)
        for part in self._plan.trains:
            for lock in part.locks:
                taken[lock.section].append(
                    (part, seconds(lock.since), seconds_or_never(lock.until))
                )
        for shut in self._plan.closures:
            taken[shut.section].append((None, seconds(shut.since), seconds_or_never(shut.until)))
        return taken

    def _entry(self, run: Service) -> tuple[TrainPlan | None, int | None]:
        part = self._parts.get((run.id, run.date))
        call = part.calls[0] if part else None
        if call is None or call.place != self._boundary or call.departure is None:
            return part, None
        return part, min(seconds(call.departure), presumed_end(self.now) + DAY_S)

    def _kept_out(self, run: Service) -> str:
        """Why the plan does not let a train in at all. One beyond the horizon has no reason."""
        key, working = (run.id, run.date), self._dispatcher.working(run.id, run.date)
        if self._dispatcher.told(*key).cancelled:
            return "it is cancelled there"
        if working and (start := working.service(run.id).train.calls[0].place) != self._boundary:
            return f"it starts from {start} there"
        return next((held.reason for held in self._plan.held if (held.id, held.date) == key), "")

    def _pins(self, run: Service) -> Iterator[tuple[str, int]]:
        for pin in self._plan.pins:
            here = (pin.train, pin.date, pin.place) == (run.id, run.date, self._boundary)
            if here and pin.hold_until:
                yield pin.pin, seconds(pin.hold_until)
