"""What delays, skipped stops, cancellations, pins and neighbours make of a unit's timetable."""

from rescheduler.dispatch.state.times import seconds, seconds_or_never, span
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.unit_records import AmendedSchedule, EarliestTime
from rescheduler.dispatch.state.workings import Service, Working
from rescheduler.paths import Action, Itinerary, Via, Visit, VisitKind
from rescheduler.railway.events import Delay, Pin
from rescheduler.railway.facts import Forecast
from rescheduler.solver.graph import FOREVER

EarliestTimes = dict[tuple[Action, int], EarliestTime]


def amended(unit: Unit, traffic: Traffic) -> AmendedSchedule:
    working = unit.working
    visits, earliest_times = list(working.visits), EarliestTimes()
    cancelled, halts = None, False
    for service in working.services:
        known = traffic.facts.trains.get(service.key)
        if known is None:
            continue
        for visit in (v for place in known.skipped for v in skippable(working, service, place)):
            visits[visit] = Visit(VisitKind.PASS, visits[visit].sections, visits[visit].dynamics)
        whole = max((n for n, delay in enumerate(known.delays) if delay.calls), default=0)
        for delay in known.delays[whole:]:
            _add_delay(earliest_times, delay, service, visits, unit, traffic)
            if delay.calls:
                _add_forecast(earliest_times, delay, service, working, traffic)
        if known.cancelled:
            cancelled = service
            arrival, _ = unit.times.get((Action.ARRIVE, service.first), (FOREVER, 0))
            formed = arrival <= seconds(known.cancelled) or unit.start.visit >= service.first
            seen_there = (
                unit.observed.seen is not None and unit.observed.seen.state.visit > service.first
            )
            halts = formed or (seen_there and arrival == FOREVER)
            if not halts:
                del visits[service.first + 1 :]
            break
    for visit in unit.observed.alone.intersection(range(len(visits))):
        visits[visit] = visits[visit]._replace(guest=False)
    unpinned = Itinerary(tuple(visits))
    for key, kept in _exit_hold(unpinned, working, traffic).items():
        earliest_times[key] = max(kept, earliest_times.get(key, kept))
    itinerary, pins = _on_handed_track(unpinned, working, traffic), pins_of(working, traffic)
    if any(pin.platform and not pin_visit(pin, service) for pin, service in pins):
        tracks = working.bookings[0].place.tracks  # A pin may move the start off its booked track.
        sections = tuple(traffic.area.tracks.numbers[track.section] for track in tracks)
        itinerary = Itinerary((visits[0]._replace(sections=sections), *visits[1:]))
    for pin, service in pins:
        itinerary = _pinned(itinerary, pin, service, working, traffic)
        if pin.hold_until:
            key = (Action.DEPART, pin_visit(pin, service))
            hold = EarliestTime(
                seconds_or_never(pin.hold_until), f"pin {pin.pin} holds it", firm=True
            )
            # At the start, an earliest time stands in for the booked one, so it must not be sooner.
            booked = (working.bookings[0].departure or 0) if not key[1] else 0
            if key in earliest_times or hold.time > booked:
                earliest_times[key] = max(hold, earliest_times.get(key, hold))
    return AmendedSchedule(itinerary, unpinned, earliest_times, cancelled, halts)


def booked_service(service: Service, traffic: Traffic) -> Service:
    """The service as it was before any shortening."""
    extra = traffic.facts.added.get(service.key)
    train = extra.train if extra else traffic.area.calendar.trains.on(service.id, service.date)
    return service._replace(train=train or service.train)


def skippable(working: Working, service: Service, place: str) -> list[int]:
    """A train must stop where it starts, ends, is told to reverse or changes its length."""
    inner = (v for v in service.visits_to(place) if service.first < v < service.last)
    plain = (v for v in inner if not service.train.calls[v - service.first].length_m)
    return [visit for visit in plain if not working.visits[visit].reverse]


def pins_of(working: Working, traffic: Traffic) -> list[tuple[Pin, Service]]:
    pins = traffic.facts.standing_pins() if traffic.facts.pins else ()
    own = ((p, s) for p in pins for s in working.services if (p.train, p.date) == (s.id, s.date))
    return [(pin, service) for pin, service in own if calls_at(pin, service)]


def calls_at(pin: Pin, service: Service) -> bool:
    """Whether the service still has a call for the pin. A shortened one may have lost it."""
    return pin.place is None or bool(service.visits_to(pin.place))


def pin_visit(pin: Pin, service: Service) -> int:
    """The service's call at the pin's place. The train that it goes before has its first."""
    if pin.place is None:
        return service.first
    number = pin.call if pin.call and service.id == pin.train else 1
    return service.visits_to(pin.place)[:number][-1]


def _pinned(
    itinerary: Itinerary, pin: Pin, service: Service, working: Working, traffic: Traffic
) -> Itinerary:
    numbers, visits = traffic.area.tracks.numbers, list(itinerary.visits)
    index = pin_visit(pin, service)
    if pin.platform and index < len(visits):
        tracks = working.bookings[index].place.tracks
        own = (numbers[track.section] for track in tracks if track.id == pin.platform)
        sections = tuple(section for section in own if section in visits[index].sections)
        visits[index] = visits[index]._replace(sections=sections)
    via = {Via(numbers[name], service.first + 1, service.last) for name in pin.via}
    return Itinerary(tuple(visits), itinerary.via | via)


def _add_delay(
    earliest_times: EarliestTimes,
    delay: Delay,
    service: Service,
    visits: list[Visit],
    unit: Unit,
    traffic: Traffic,
) -> None:
    """A delay replaces what older ones said of its place and, if it names none, of later ones."""
    if (visit := _delayed_visit(delay, service, visits, unit, traffic)) is None:
        return
    booking, late_s = unit.working.bookings[visit], round(delay.delay_s)
    named = booking.place.id == delay.place
    for later in range(visit, visit + 1 if named else service.last + 1):
        if later > service.first:
            earliest_times.pop((Action.ARRIVE, later), None)
        earliest_times.pop((Action.DEPART, later), None)
    why = _handed_over(delay) if isinstance(delay, Forecast) else _reported(late_s)
    leaves = visit < service.last and booking.departure is not None
    if leaves and booking.departure is not None:
        earliest_times[Action.DEPART, visit] = EarliestTime(booking.departure + late_s, why)
    if visit > service.first and booking.arrival is not None and not (named and leaves):
        earliest_times[Action.ARRIVE, visit] = EarliestTime(booking.arrival + late_s, why)


def _add_forecast(
    earliest_times: EarliestTimes,
    delay: Delay,
    service: Service,
    working: Working,
    traffic: Traffic,
) -> None:
    """A call's own figure replaces the delay's. Past its start, only lateness holds a train."""
    whole = booked_service(service, traffic)
    cut = whole.visits_to(service.train.calls[0].place)[0] - service.first
    visits = (visit - cut for visit in whole.visits_along(call.place for call in delay.calls))
    for visit, call in zip(visits, delay.calls, strict=False):
        if not service.first <= visit <= service.last:
            continue
        booking = working.bookings[visit]
        leaves = visit < service.last and booking.departure is not None
        key = Action.DEPART if leaves else Action.ARRIVE, visit
        booked = booking.departure if leaves else booking.arrival
        if call.delay_s is None or booked is None:
            continue
        earliest_times.pop(key, None)
        if (late_s := round(call.delay_s)) > 0 or not visit:
            earliest_times[key] = EarliestTime(booked + late_s, _reported(late_s))


def _reported(late_s: int) -> str:
    return f"it is reported {span(abs(late_s))} {'early' if late_s < 0 else 'late'}"


def _handed_over(forecast: Forecast) -> str:
    if forecast.held:
        return f"it is held in {forecast.area}"
    late_s = round(forecast.delay_s)
    return f"it comes from {forecast.area} {span(abs(late_s))} {'early' if late_s < 0 else 'late'}"


def _on_handed_track(itinerary: Itinerary, working: Working, traffic: Traffic) -> Itinerary:
    known = traffic.facts.trains.get(working.key)
    forecast, (entry, *rest) = known.forecast if known else None, itinerary.visits
    if forecast is None or entry.kind is not VisitKind.ENTRY:
        return itinerary
    numbers, tracks = traffic.area.tracks.numbers, working.bookings[0].place.tracks
    sections = tuple(numbers[track.section] for track in tracks if track.id == forecast.track)
    return itinerary._replace(visits=(entry._replace(sections=sections or entry.sections), *rest))


def _exit_hold(itinerary: Itinerary, working: Working, traffic: Traffic) -> EarliestTimes:
    service = working.services[-1]
    known = traffic.facts.trains.get(service.key)
    hold = known.exit_hold if known and service.last < len(itinerary.visits) else None
    if hold is None or hold.place != working.bookings[-1].place.id:
        return {}
    why = f"{hold.area} cannot take it yet" + (f" ({hold.reason})" if hold.reason else "")
    return {(Action.ARRIVE, service.last): EarliestTime(seconds(hold.until), why, firm=True)}


def _delayed_visit(
    delay: Delay, service: Service, visits: list[Visit], unit: Unit, traffic: Traffic
) -> int | None:
    """The first visit that the train, being so late, had yet to make when the delay was told.

    Only a report shows that a train has been somewhere, unless no positions are expected and the
    delay does not name the place. With none expected, a delay at a place behind is carried on.
    """
    settings, time = traffic.area.settings, seconds(delay.time)
    named = service.visits_to(delay.place) if delay.place else []
    if delay.place and not named:  # The train has been shortened since.
        return None
    calls = range(named[0] + 1 if named else service.first, service.last + 1)
    stops = [visit for visit in calls if visits[visit].kind is not VisitKind.PASS]
    for visit in named if named and settings.expect_positions else named + stops:
        booking, last = unit.working.bookings[visit], visit == service.last
        due = booking.arrival if last or booking.departure is None else booking.departure
        if due is None or due + delay.delay_s < time - settings.tolerance_s:
            continue
        done, _ = unit.times.get((Action.ARRIVE if last else Action.DEPART, visit), (None, 0))
        presumed = done is not None and not (settings.expect_positions or visit in named)
        if not ((presumed or visit < unit.confirmed) and (done is None or done <= time)):
            return visit
    return None
