"""Refuses news that would let the facts grow beyond what any railway brings."""

from collections.abc import Callable, Mapping, Set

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

    def of_its_date() -> set[str]:
        return {key for key, other in added.items() if other.date == extra.date}

    key = run_key(extra.train.id, extra.date)
    _check("added trains", key, added, of_its_date, f"run on {extra.date}")


def check_room(event: Event, traffic: Traffic) -> None:
    """What replaces or ends something that stands always has room."""
    facts = traffic.facts
    if isinstance(event, Pin | PinLifted):

        def pins() -> set[str]:
            return {pin.pin for pin in facts.standing_pins() if isinstance(event, Pin)}

        _check("pins", event.pin, facts.pins, pins, "stand")
    elif isinstance(event, SectionEvent) and event.start:
        slows = isinstance(event, SpeedRestriction)
        events = facts.standing_restrictions if slows else facts.standing_closures

        def to_come() -> set[str]:
            standing = [] if is_lifting(event) else events()
            return {section_key(e) for e in standing if e.until is None or e.until > facts.time}

        kind, table = (
            ("restrictions", facts.restrictions) if slows else ("closures", facts.closures)
        )
        _check(kind, section_key(event), table, to_come, "are not yet over")


def _check(
    kind: str, key: str, table: Mapping[str, object], standing: Callable[[], Set[str]], state: str
) -> None:
    if len(table) < MOST_STANDING:
        return
    if key not in table and len(table) >= MOST_REMEMBERED:
        raise _full(kind, MOST_REMEMBERED, "are remembered")
    if len(keys := standing()) >= MOST_STANDING and key not in keys:
        raise _full(kind, MOST_STANDING, state)


def _full(kind: str, limit: int, state: str) -> EventError:
    return EventError(f"{limit:,} {kind} {state}, which is the limit")
