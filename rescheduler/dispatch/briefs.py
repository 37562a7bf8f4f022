"""What delays, skipped stops, cancellations and pins make of a unit's timetable."""

from rescheduler.dispatch.area import Board
from rescheduler.dispatch.times import seconds, seconds_or_never, span
from rescheduler.dispatch.unit import Bound, Brief, Unit
from rescheduler.dispatch.workings import Service, Working
from rescheduler.paths import Act, Itinerary, Kind, Via, Visit
from rescheduler.railway.events import Delay, Pin
from rescheduler.solver.graph import FOREVER

Bounds = dict[tuple[Act, int], Bound]


def plain_brief(working: Working) -> Brief:
    itinerary = Itinerary(working.visits)
    return Brief(itinerary, itinerary, {})


def brief_for(unit: Unit, board: Board) -> Brief:
    working = unit.working
    visits, bounds = list(working.visits), Bounds()
    cancelled, halts = None, False
    for service in working.services:
        known = board.facts.trains.get(service.key)
        if known is None:
            continue
        for visit in (v for place in known.skipped for v in skippable(working, service, place)):
            visits[visit] = Visit(Kind.PASS, visits[visit].sections, visits[visit].dynamics)
        for delay in known.delays:
            _add_delay(bounds, delay, service, visits, unit, board)
        if known.cancelled:
            cancelled = service
            arrival, _ = unit.times.get((Act.ARRIVE, service.first), (FOREVER, 0))
            formed = arrival <= seconds(known.cancelled) or unit.first >= service.first
            halts = formed or (unit.confirmed >= service.first and arrival == FOREVER)
            if not halts:
                del visits[service.first + 1 :]
            break
    for visit in unit.alone.intersection(range(len(visits))):
        visits[visit] = visits[visit]._replace(guest=False)
    unpinned = Itinerary(tuple(visits))
    itinerary = unpinned
    for pin, service in pins_of(working, board):
        itinerary = _pinned(itinerary, pin, service, working, board)
        if pin.hold_until:
            key = (Act.DEPART, pin_visit(pin, service))
            hold = Bound(seconds_or_never(pin.hold_until), f"pin {pin.pin} holds it", firm=True)
            bounds[key] = max(hold, bounds.get(key, hold))
    return Brief(itinerary, unpinned, bounds, cancelled, halts)


def skippable(working: Working, service: Service, place: str) -> list[int]:
    """A train must stop where it starts, ends or is told to reverse."""
    inner = (v for v in service.visits_to(place) if service.first < v < service.last)
    return [visit for visit in inner if not working.visits[visit].reverse]


def pins_of(working: Working, board: Board) -> list[tuple[Pin, Service]]:
    pins = board.facts.standing_pins() if board.facts.pins else ()
    return [(p, s) for p in pins for s in working.services if (p.train, p.date) == (s.id, s.date)]


def pin_visit(pin: Pin, service: Service) -> int:
    """The service's first call at the pin's place."""
    return service.visits_to(pin.place)[0] if pin.place else service.first


def _pinned(
    itinerary: Itinerary, pin: Pin, service: Service, working: Working, board: Board
) -> Itinerary:
    numbers, visits = board.area.tracks.numbers, list(itinerary.visits)
    index = pin_visit(pin, service)
    if pin.platform and index < len(visits):
        tracks = working.bookings[index].place.tracks
        sections = tuple(numbers[track.section] for track in tracks if track.id == pin.platform)
        if index:
            sections = tuple(section for section in sections if section in visits[index].sections)
        visits[index] = visits[index]._replace(sections=sections)
    via = {Via(numbers[name], service.first + 1, service.last) for name in pin.via}
    return Itinerary(tuple(visits), itinerary.via | via)


def _add_delay(
    bounds: Bounds, delay: Delay, service: Service, visits: list[Visit], unit: Unit, board: Board
) -> None:
    """A delay replaces what older ones said of its place and, if it names none, of later ones."""
    late_s, time = round(delay.delay_s), seconds(delay.time)
    bookings = unit.working.bookings
    if delay.place:
        candidates = service.visits_to(delay.place)
    else:
        calls = range(service.first, service.last + 1)
        candidates = [visit for visit in calls if visits[visit].kind is not Kind.PASS]
    for visit in candidates:
        arrival = bookings[visit].arrival if visit > service.first else None
        departure = bookings[visit].departure if visit < service.last else None
        due = arrival if departure is None else departure
        ahead = due is not None and due + late_s >= time - board.area.settings.tolerance_s
        act = Act.ARRIVE if visit == service.last else Act.DEPART
        if not ahead or _done_by(unit, act, visit, time, board):
            continue
        last = visit if delay.place else service.last
        for key in list(bounds):
            if (service.first, Act.ARRIVE) < key[::-1] and visit <= key[1] <= last:
                del bounds[key]
        why = f"it is reported {span(abs(late_s))} {'early' if late_s < 0 else 'late'}"
        if departure is not None:
            bounds[Act.DEPART, visit] = Bound(departure + late_s, why)
        if arrival is not None and (departure is None or not delay.place):
            bounds[Act.ARRIVE, visit] = Bound(arrival + late_s, why)
        return


def _done_by(unit: Unit, act: Act, visit: int, time: int, board: Board) -> bool:
    """Where positions are expected, only a report shows that a train has been somewhere."""
    done, _ = unit.times.get((act, visit), (None, 0))
    if done is None:
        return visit < unit.confirmed
    return done <= time and (visit < unit.confirmed or not board.area.settings.expect_positions)
