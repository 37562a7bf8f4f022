"""SIRI Estimated Timetable (ET), the European standard, as XML that may be compressed."""

import datetime as dt
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.parsers import expat

from rescheduler.formats.feeds.adapter import MAX_FEED_BYTES, each
from rescheduler.formats.feeds.forecasts import ForecastAdapter, Recent
from rescheduler.formats.feeds.journeys import MOST_STOPS, Journey, Stop, Timing, cut_ends, find_run
from rescheduler.formats.feeds.names import Names
from rescheduler.formats.native.events import YEARS
from rescheduler.railway.errors import EventError
from rescheduler.railway.events import Event
from rescheduler.railway.scenario import Scenario

GZIP_MAGIC = b"\x1f\x8b"
MAX_DEPTH = 64
JOURNEY = "EstimatedVehicleJourney"
CALLS = ("RecordedCall", "EstimatedCall")
# The fields that may name a journey, the most exact first.
REFERENCES = ("DatedVehicleJourneyRef", "EstimatedVehicleJourneyCode", "VehicleRef")
# Elements whose children count as their parent's own.
GROUPS = ("FramedVehicleJourneyRef", "ArrivalStopAssignment", "DepartureStopAssignment")

Fields = dict[str, str]


@dataclass
class _Element:
    """A journey's text by element, and that of its calls. `stamp` is the time of its frame."""

    stamp: str
    fields: Fields = field(default_factory=dict)
    calls: list[Fields] = field(default_factory=list)


class EstimatedTimetable(ForecastAdapter):
    topics = ("siri-et/#",)
    prefix = "siri"

    def __init__(self, scenario: Scenario, names: Names) -> None:
        super().__init__(scenario, names)
        self._calls: dict[tuple[str, dt.date], tuple[bool, list[Fields]]] = Recent()

    def translate(self, payload: bytes, now: dt.datetime) -> list[Event | EventError]:
        journeys = _Parser(self._concerns).parse(_unpacked(payload))
        return each(journeys, lambda element: self._events(element, now))

    def _name(self, fields: Fields) -> str | None:
        return next(
            (fields[ref] for ref in REFERENCES if fields.get(ref) in self.names.trains), None
        )

    def _concerns(self, fields: Fields) -> bool:
        return self._name(fields) is not None or _is_true(fields, "ExtraJourney")

    def _events(self, element: _Element, now: dt.datetime) -> list[Event | EventError]:
        fields, name = element.fields, self._name(element.fields)
        label = name or next(filter(None, map(fields.get, REFERENCES)), "")
        calls, complete = element.calls, _is_true(fields, "IsCompleteStopSequence")
        try:
            journey = self._journey(fields, calls, complete)
            if name is None:
                return [*self.added(label, journey)]
            trains = self.trains_named(name)
            # A VehicleRef may be a vehicle's own number, which only looks like a train's.
            exact = name in map(fields.get, REFERENCES[:-1])
            if not trains or not (exact or any(stop.place for stop in journey.stops)):
                return []
            time = self._time(element.stamp or fields.get("RecordedAtTime")) or now
            run = find_run(journey, trains, time.timestamp(), self.scenario.zone)
            if not complete and run.key in self._calls:
                complete, known = self._calls[run.key]
                calls = self._merged(known, calls)
                journey = self._journey(fields, calls, complete)
            results = self.tell(f"{name}-{time.timestamp():.0f}", journey, run, time)
        except EventError as error:
            raise EventError(f"journey {label!r:.200}: {error}") from None
        if self.told[run.key].time.replace(microsecond=0) <= time:
            self._calls[run.key] = complete, calls
        # Calls take room, so those of days that are over are dropped.
        while self._calls and (time.date() - (oldest := next(iter(self._calls)))[1]).days > 2:
            del self._calls[oldest]
        return results

    def _merged(self, known: list[Fields], news: list[Fields]) -> list[Fields]:
        """An incomplete journey lists only the calls that have changed."""

        def aimed(call: Fields) -> dt.datetime | None:
            return self._time(call.get("AimedDepartureTime") or call.get("AimedArrivalTime"))

        def same(one: Fields, other: Fields) -> bool:
            if "Order" in one and "Order" in other:
                return one["Order"] == other["Order"]
            stop = one.get("StopPointRef") == other.get("StopPointRef")
            return stop and (aimed(one) == aimed(other) or None in (aimed(one), aimed(other)))

        calls = list(known)
        for call in news[:MOST_STOPS]:
            if (number := next((n for n, c in enumerate(calls) if same(c, call)), None)) is None:
                calls.append(call)
            else:
                calls[number] = {k: v for k, v in calls[number].items() if "Aimed" in k} | call
        return sorted(calls, key=lambda c: aimed(c) or 0) if all(map(aimed, calls)) else calls

    def _journey(self, fields: Fields, calls: list[Fields], complete: bool) -> Journey:
        stops = [self._stop(call) for call in calls]
        if complete:
            cut_ends(stops)
        try:
            day = dt.date.fromisoformat(fields.get("DataFrameRef", ""))
        except ValueError:
            day = None  # the standard lets it be any name
        day = day if day and day.year in YEARS else None
        return Journey(stops, day, cancelled=_is_true(fields, "Cancellation"), states_all=True)

    def _stop(self, call: Fields) -> Stop:
        name, names = call.get("StopPointRef", ""), self.names
        quay = names.platforms.get(call.get("ExpectedQuayRef", "")) or names.platforms.get(name)
        place = names.stops.get(
            name, quay[0] if quay else names.stops.get(call.get("StopPointName", ""))
        )
        stop = Stop(name, place, self._timing(call, "Arrival"), self._timing(call, "Departure"))
        sides = [side for side in ("Arrival", "Departure") if any(side in key for key in call)]
        cancelled = sides and all(call.get(f"{side}Status") == "cancelled" for side in sides)
        stop.served = not (cancelled or _is_true(call, "Cancellation"))
        label = call.get("DeparturePlatformName") or call.get("ArrivalPlatformName")
        if place and label and f"{place}/{label}" in names.platforms:
            quay = names.platforms[f"{place}/{label}"]
        elif place and label and not quay:
            stop.platform = EventError(f"unknown platform {f'{place}/{label}'!r:.200}")
        if quay and quay[0] == place:
            stop.platform = quay[1]
        return stop

    def _timing(self, call: Fields, side: str) -> Timing:
        expected = call.get(f"Actual{side}Time") or call.get(f"Expected{side}Time")
        if call.get(f"{side}Status") == "cancelled":
            expected = None
        times = self._time(call.get(f"Aimed{side}Time")), self._time(expected)
        return Timing(*(time.timestamp() if time else None for time in times))

    def _time(self, text: str | None) -> dt.datetime | None:
        """One without an offset is on the area's clock."""
        if not text:
            return None
        try:
            if (time := dt.datetime.fromisoformat(text)).year in YEARS:
                return (
                    time if time.tzinfo else time.replace(tzinfo=self.scenario.zone)
                ).astimezone(dt.UTC)
        except ValueError:
            pass
        raise EventError(f"{text!r:.40} is not a time")


class _Parser:
    """Streams a document, and keeps only the journeys whose heads are `wanted`.

    A DOCTYPE is refused, so no entity can be declared, and nothing outside is ever fetched.
    """

    def __init__(self, wanted: Callable[[Fields], bool]) -> None:
        self._wanted = wanted
        self._journeys: list[_Element] = []
        self._journey: _Element | None = None
        self._stamps: Fields = {}
        self._is_siri = False
        self._path: list[str] = []
        self._text: list[str] = []
        self._expat = expat.ParserCreate()
        self._expat.buffer_text = True
        self._expat.ordered_attributes = True
        self._expat.StartDoctypeDeclHandler = self._refuse_doctype
        self._listen()

    def parse(self, document: bytes) -> list[_Element]:
        try:
            self._expat.Parse(document, True)
        except EventError:
            raise
        except (expat.ExpatError, ValueError, LookupError) as error:
            raise EventError(f"not XML: {error}") from None
        finally:
            del self._expat  # its handlers refer back to us
        if not self._is_siri:
            raise EventError("not a SIRI document")
        return self._journeys

    def _refuse_doctype(self, *_: object) -> None:
        raise EventError("a DOCTYPE is not allowed in a SIRI document")

    def _listen(self) -> None:
        self._expat.StartElementHandler, self._expat.EndElementHandler = self._start, self._end
        self._expat.CharacterDataHandler = self._text.append

    def _start(self, tag: str, _: object) -> None:
        name = tag.rpartition(":")[2]
        self._text.clear()
        if len(self._path) >= MAX_DEPTH:
            raise EventError(f"nested more than {MAX_DEPTH} deep")
        if (journey := self._journey) is None:
            self._is_siri |= name in ("Siri", "EstimatedTimetableDelivery", JOURNEY)
            if name == JOURNEY:
                stamp = self._stamps.get("RecordedAtTime") or self._stamps.get("ResponseTimestamp")
                self._journey = _Element(stamp or "")
        elif name in CALLS:
            journey.calls.append({})
        elif name[:-1] in CALLS and not self._wanted(journey.fields):
            self._skip()
            return
        self._path.append(name)

    def _end(self, _: str) -> None:
        name, journey = self._path.pop(), self._journey
        text = "".join(self._text).strip()
        self._text.clear()
        if journey is None:
            if name in ("RecordedAtTime", "ResponseTimestamp"):
                self._stamps[name] = text
            elif name == "EstimatedJourneyVersionFrame":
                self._stamps.pop("RecordedAtTime", None)
        elif name == JOURNEY:
            self._journeys += [journey] if self._wanted(journey.fields) else []
            self._journey = None
        elif text:
            parent = self._path[-2] if self._path[-1] in GROUPS else self._path[-1]
            if parent == JOURNEY:
                journey.fields[name] = text
            elif parent in CALLS and journey.calls:
                journey.calls[-1][name] = text

    def _skip(self) -> None:
        """Nearly all of a national feed is the calls of other areas' trains."""
        depth = 1

        def start(*_: object) -> None:
            nonlocal depth
            depth += 1
            if depth > MAX_DEPTH:
                raise EventError(f"nested more than {MAX_DEPTH} deep")

        def end(_: str) -> None:
            nonlocal depth
            depth -= 1
            if not depth:
                self._listen()

        self._expat.CharacterDataHandler = None
        self._expat.StartElementHandler, self._expat.EndElementHandler = start, end


def _unpacked(payload: bytes) -> bytes:
    if not payload.startswith(GZIP_MAGIC):
        return payload
    try:
        document = zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(payload, MAX_FEED_BYTES + 1)
    except zlib.error as error:
        raise EventError(f"not gzip: {error}") from None
    if len(document) > MAX_FEED_BYTES:
        raise EventError(f"too large: it unpacks to over {MAX_FEED_BYTES} bytes")
    return document


def _is_true(fields: Fields, name: str) -> bool:
    return fields.get(name) in ("true", "1")
