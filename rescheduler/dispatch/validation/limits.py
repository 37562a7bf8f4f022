"""Refuses news that would let the facts grow beyond what any railway brings."""

from collections.abc import Callable, Mapping

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Event, Pin, PinLifted, SectionEvent, SpeedRestriction
from rescheduler.railway.facts import AddedTrain, is_lifting, run_key, section_key

# How many added trains may run on one date, and how many pins, closures or restrictions may stand
# or be yet to come. Of each, more are remembered for a while.
MOST_STANDING = 1000
MOST_REMEMBERED = 10_000


def check_room_for_train(extra: AddedTrain, traffic: Traffic) -> None:
    added = traffic.facts.added

    def of_its_date() -> int:
        return sum(other.date == extra.date for other in added.values())

    key = run_key(extra.train.id, extra.date)
    _check("added trains", key, added, of_its_date, f"run on {extra.date}")


def check_room(event: Event, traffic: Traffic) -> None:
    """What replaces or ends something that is known always has room."""
    facts = traffic.facts
    if isinstance(event, Pin | PinLifted):
        standing = sum(isinstance(pin, Pin) for pin in facts.pins.values())
        grows = isinstance(event, Pin) and not isinstance(facts.pins.get(event.pin), Pin)
        if grows and standing >= MOST_STANDING:
            raise _full("pins", MOST_STANDING, "stand")
        _check("pins", event.pin, facts.pins, lambda: 0)
    elif isinstance(event, SectionEvent) and event.start:
        slows = isinstance(event, SpeedRestriction)
        events = facts.standing_restrictions if slows else facts.standing_closures

        def to_come() -> int:
            ends = [each.until for each in ([] if is_lifting(event) else events())]
            return sum(end is None or end > facts.time for end in ends)

        kind, table = (
            ("restrictions", facts.restrictions) if slows else ("closures", facts.closures)
        )
        _check(kind, section_key(event), table, to_come)


def _check(
    kind: str,
    key: str,
    table: Mapping[str, object],
    standing: Callable[[], int],
    state: str = "are not yet over",
) -> None:
    if key in table or len(table) < MOST_STANDING:
        return
    if len(table) >= MOST_REMEMBERED:
        raise _full(kind, MOST_REMEMBERED, "are remembered")
    if standing() >= MOST_STANDING:
        raise _full(kind, MOST_STANDING, state)


def _full(kind: str, limit: int, state: str) -> EventError:
    return EventError(f"{limit:,} {kind} {state}, which is the limit")
