"""TS2's units and their services as trains."""

from collections import Counter
from collections.abc import Iterator

from msgspec.structs import replace

from rescheduler.formats.io import cells
from rescheduler.formats.native.runs import past_midnight
from rescheduler.formats.ts2.document import Line, Service, Unit, bands
from rescheduler.formats.ts2.places import Places
from rescheduler.railway.errors import InputError
from rescheduler.railway.timetable import Call, Train

# Timetables in whole minutes show short stops as no time at all.
SHORTEST_STOP_S = 30


def clock(text: str | None) -> int | None:
    try:
        return cells.clock(text) if text else None
    except ValueError as error:
        raise InputError(f"{text!r} {error}") from None


class Services:
    """Builds the trains. `warnings` counts each thing that had to be changed or left out."""

    def __init__(self, places: Places) -> None:
        self.places, self.document = places, places.items.document
        self.warnings: Counter[str] = Counter()
        dwells = bands(self.document.options.default_minimum_stop_time)
        self._dwell_s = max(0, min((band.from_s for band in dwells), default=SHORTEST_STOP_S))
        self._start_s = clock(self.document.options.current_time) or 0
        self._taken: set[str] = set()

    def trains(self) -> tuple[Train, ...]:
        trains: list[Train] = []
        for unit in self.document.trains:
            try:
                trains += list(self._chain(unit))
            except InputError as error:
                self.warnings[f"the train of service {unit.service_code} is left out: {error}"] += 1
        if idle := [name for name in self.document.services if name not in self._taken]:
            self.warnings[f"no train runs these services: {', '.join(idle)}"] += 1
        return past_midnight(trains)

    def _chain(self, unit: Unit) -> Iterator[Train]:
        if unit.train_type_code not in self.document.train_types:
            raise InputError(f"there is no train type {unit.train_type_code}")
        kind = self.document.train_types[unit.train_type_code]
        place, track = self.places.origin(unit)
        appears_s = clock(unit.appear_time) or 0
        if place in self.places.boundaries:
            first = Call(place, track, departure_s=appears_s)
            limit = self.places.items.speed(self.places.tracks[place][track].item)
            speed = min(unit.initial_speed, kind.max_speed, limit)
        else:
            first, speed = Call(place, track, appears_s, appears_s, stop=True), 0
        name = self._claim(unit.service_code)
        while name:
            service = self.document.services[name]
            following = self._claim(service.successor)
            calls = self._calls(service, first, kind.length, turns=bool(following))
            yield Train(name, unit.train_type_code, calls, entry_speed_mps=speed, becomes=following)
            last = calls[-1]
            ready_s = last.departure_s or last.arrival_s or first.departure_s
            first = Call(last.place, last.track, departure_s=ready_s, stop=True)
            name, speed = following, 0

    def _claim(self, name: str | None) -> str | None:
        if name is None:
            return None
        if name in self._taken or name not in self.document.services:
            cause = "another train runs it" if name in self._taken else "there is no such service"
            self.warnings[f"a train does not take up service {name}: {cause}"] += 1
            return None
        self._taken.add(name)
        for action in self.document.services[name].post_actions:
            if action.action_code not in ("SET_SERVICE", "REVERSE"):
                self.warnings[f"the action {action.action_code} is not imported"] += 1
        return name

    def _calls(
        self, service: Service, first: Call, length_m: float, *, turns: bool
    ) -> tuple[Call, ...]:
        calls = [call for line in service.lines if (call := self._call(line, length_m))]
        if calls and calls[0].place == first.place:
            booked = calls.pop(0)
            if first.stop and booked.departure_s is not None:
                first = self._standing(first, booked.departure_s)
        if calls:
            calls[-1] = self._last(calls[-1], turns and service.reverses)
        return (first, *calls)

    def _standing(self, first: Call, departure_s: int) -> Call:
        """Stock that is placed before the simulation's start is there from the start."""
        if first.arrival_s is not None:
            first = replace(first, arrival_s=min(max(first.arrival_s, self._start_s), departure_s))
        return replace(first, departure_s=departure_s)

    def _last(self, call: Call, reverses: bool) -> Call:
        time = call.departure_s if call.arrival_s is None else call.arrival_s
        if call.place not in self.places.boundaries:
            call = replace(call, stop=True, min_dwell_s=self._dwell_s, reverse=reverses)
        elif time is not None and call.track:
            time += self.places.tracks[call.place][call.track].overrun_s
        return replace(call, arrival_s=time, departure_s=None)

    def _call(self, line: Line, length_m: float) -> Call | None:
        place, track = line.place_code, line.track_code or None
        if place not in self.places.tracks:
            self.warnings[f"no track is marked as place {place}, so calls there are left out"] += 1
            return None
        if track and track not in self.places.tracks[place]:
            self.warnings[f"{place} has no track {track}, so its other tracks are used"] += 1
            track = None
        arrival_s = clock(line.scheduled_arrival_time)
        departure_s = clock(line.scheduled_departure_time)
        if not line.must_stop:
            passing_s = arrival_s if departure_s is None else departure_s
            return Call(place, track, departure_s=passing_s)
        group = self.places.group(place, track)
        track = self._fitting(place, track, length_m)
        dwell_s = self._dwell_s
        if arrival_s is not None and departure_s is not None:
            dwell_s = min(dwell_s, max(departure_s - arrival_s, SHORTEST_STOP_S))
        return Call(place, track, arrival_s, departure_s, True, dwell_s, group=group)

    def _fitting(self, place: str, track: str | None, length_m: float) -> str | None:
        fits = [c for c in self.places.tracks[place] if self.places.length(place, c) >= length_m]
        if not fits:
            self.warnings[f"trains overhang all platforms at {place}, so lengths are left out"] += 1
        elif track and track not in fits:
            self.warnings[f"track {track} at {place} is too short, so a longer one is used"] += 1
            return None
        return track
