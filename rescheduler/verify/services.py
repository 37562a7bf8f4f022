"""Which train runs under an id on a date, and which services one unit forms."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple
from zoneinfo import ZoneInfo

from rescheduler.railway.alterations import AlteredDay, altered_day
from rescheduler.railway.events import StockChanged, TrainShortened
from rescheduler.railway.timetable import Train
from rescheduler.verify.violation import Key


class Alterations(NamedTuple):
    """What events have changed in the timetable."""

    added: Mapping[Key, Train] = {}
    shortened: tuple[TrainShortened, ...] = ()
    stock: tuple[StockChanged, ...] = ()


class Services:
    """The timetable with its `alterations`. No rule looks a train up anywhere else."""

    def __init__(
        self, timetable: Sequence[Train], alterations: Alterations, zone: ZoneInfo
    ) -> None:
        self.alterations, self._timetable, self._zone = alterations, timetable, zone
        self._days: dict[date, AlteredDay] = {}
        self._units: dict[Key, tuple[Key, ...]] = {}
        self._sources: dict[date, dict[str, str]] = {}

    def _day(self, day: date) -> AlteredDay:
        if day not in self._days:
            added, shortened, stock = self.alterations
            extras = (train for (_, when), train in added.items() if when == day)
            booked = {t.id: t for t in (*self._timetable, *extras) if t.runs_on(day)}
            self._days[day] = altered_day(
                booked, (e for e in shortened if e.date == day), (e for e in stock if e.date == day)
            )
            trains = reversed(self._days[day].trains.values())
            self._sources[day] = {train.becomes: train.id for train in trains if train.becomes}
        return self._days[day]

    def get(self, key: Key) -> Train | None:
        return self._day(key[1]).trains.get(key[0])

    def __getitem__(self, key: Key) -> Train:
        return self._day(key[1]).trains[key[0]]

    def altered(self) -> list[Key]:
        """The services that events have given other calls, or other stock."""
        days = {e.date for e in (*self.alterations.shortened, *self.alterations.stock) if e.date}
        return sorted((name, day) for day in days for name in self._day(day).affected)

    def is_altered(self, key: Key) -> bool:
        """Whether events have changed the work of the unit that forms a service."""
        return any(name in self._day(day).affected for name, day in self.unit(key))

    def is_unformed(self, key: Key) -> bool:
        """Whether events have left no stock for a service."""
        return self.unit(key)[0][0] in self._day(key[1]).unformed

    def time(self, key: Key, clock_s: int | None) -> int:
        return self[key].instant(key[1], clock_s or 0, self._zone)

    def start(self, key: Key) -> int:
        """When a service is booked to be at its first call."""
        call = self[key].calls[0]
        if call.arrival_s is not None:
            return self.time(key, call.arrival_s)
        return self.time(key, call.departure_s) - call.min_dwell_s

    def unit(self, key: Key) -> tuple[Key, ...]:
        """All the services of the stock that forms this one, in turn."""
        if key not in self._units:
            chain = [key]
            while (onward := self.successor(chain[-1])) and onward not in chain:
                chain.append(onward)
            sources, day = self._sources[key[1]], key[1]
            while (source := sources.get(chain[0][0])) and (source, day) not in chain:
                chain.insert(0, (source, day))
            self._units |= dict.fromkeys(chain, tuple(chain))
        return self._units[key]

    def successor(self, key: Key) -> Key | None:
        name = self[key].becomes
        return (name, key[1]) if name and self.get((name, key[1])) else None
