"""One area's side of a boundary. The daemon and the soak only carry its messages."""

from collections.abc import Iterator

from rescheduler.dispatch.dispatcher import Dispatcher
from rescheduler.dispatch.hand_over.boundaries import Neighbour
from rescheduler.dispatch.hand_over.exits import planned_exits
from rescheduler.dispatch.hand_over.holds import Holds
from rescheduler.dispatch.state.times import seconds
from rescheduler.railway.events import Exit, HandOver
from rescheduler.railway.plan import Plan

# With no new plan and no word from the neighbour, the clock alone is looked at this often.
LOOK_EVERY_S = 15


class Link:
    """Goes on from the hand-over that it last `sent`. `warnings` are of the neighbour's trains."""

    def __init__(self, neighbour: Neighbour, sent: HandOver | None = None) -> None:
        self.neighbour, self.sent = neighbour, sent
        self.warnings: list[str] = []
        self._holds = Holds(neighbour.boundary, sent.holds if sent else ())
        self._looked: tuple[Plan | None, HandOver | None, int] = None, None, 0

    def update(self, dispatcher: Dispatcher) -> HandOver | None:
        """A new hand-over, if the neighbour has something to learn. The plan must be current."""
        plan, heard = dispatcher.plan, dispatcher.handed_over(self.neighbour.boundary)
        step, (last_plan, last_heard, last_step) = (
            seconds(dispatcher.now) // LOOK_EVERY_S,
            self._looked,
        )
        if plan is None or (plan is last_plan and heard is last_heard and step == last_step):
            return None
        self._looked, offers = (plan, heard, step), heard.exits if heard else ()
        self.warnings = list(self._doubts(dispatcher, offers))
        holds = tuple(self._holds.revise(dispatcher, plan, offers))
        told = {(e.train, e.date): e for e in (self.sent.exits if self.sent else ())}
        exits = [
            _steady(train, told.get((train.train, train.date)), dispatcher.settings.tolerance_s)
            for train in planned_exits(dispatcher, plan, self.neighbour.boundary)
        ]
        if self.sent and {*exits} <= {*self.sent.exits}:
            lifted = {hold for hold in self.sent.holds if hold.until > dispatcher.now} - {*holds}
            if not lifted and {*holds} <= {*self.sent.holds}:
                return None
        area, seq = dispatcher.area.layout.area, self.sent.seq + 1 if self.sent else 1
        self.sent = HandOver(
            time=dispatcher.now,
            id=f"{area[:150]} {seq}",
            area=area,
            boundary=self.neighbour.their_boundary,
            seq=seq,
            exits=tuple(sorted(exits, key=lambda train: (train.time, train.train))),
            holds=holds,
        )
        return self.sent

    def _doubts(self, dispatcher: Dispatcher, offers: tuple[Exit, ...]) -> Iterator[str]:
        area, boundary = self.neighbour.area, self.neighbour.boundary
        network = dispatcher.area.tracks.network
        entries = [t.id for t in network.places[boundary].tracks if network.entry(t.section)]
        for offer in offers:
            if offer.state == "cancelled" or offer.time < dispatcher.now:
                continue
            if dispatcher.entering(offer, boundary) is None:
                yield f"{area} sends {offer.train}, which is not booked to enter at {boundary}"
            elif offer.track and len(entries) > 1 and offer.track not in entries:
                yield f"{area} sends {offer.train} on {offer.track}, no entry track of {boundary}"


def _steady(train: Exit, told: Exit | None, tolerance_s: int) -> Exit:
    """A time that has moved only a little stays as it was told."""
    if told is None or (told.due, told.track, told.state) != (train.due, train.track, train.state):
        return train
    return told if abs((told.time - train.time).total_seconds()) <= tolerance_s else train
