"""A layout with its timetable."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

from msgspec import Struct

from rescheduler.railway.layout import Layout
from rescheduler.railway.timetable import Train


class Scenario(Struct, frozen=True):
    """All that is known of an area before any event."""

    layout: Layout
    trains: tuple[Train, ...]

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.layout.time_zone)

    @property
    def start(self) -> datetime:
        return self.layout.start.replace(tzinfo=self.zone).astimezone(UTC)


class TrainIndex(Mapping[str, list[Train]]):
    """A timetable's trains by id. Those that share one run on different dates."""

    def __init__(self, trains: Iterable[Train]) -> None:
        self._by_id: dict[str, list[Train]] = {}
        self._by_number: dict[str, list[Train]] = {}
        for train in trains:
            self._by_id.setdefault(train.id, []).append(train)
            self._by_number.setdefault(train.number, []).append(train)

    def __getitem__(self, name: str) -> list[Train]:
        return self._by_id[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_id)

    def __len__(self) -> int:
        return len(self._by_id)

    def on(self, name: str | None, day: date) -> Train | None:
        """The train that runs under an id on a date."""
        return next((t for t in self._by_id.get(name or "", ()) if t.runs_on(day)), None)

    def numbered(self, name: str) -> list[Train]:
        """The trains with an id, or else all runs of a number that runs twice in a day."""
        return self._by_id.get(name) or self._by_number.get(name, [])
