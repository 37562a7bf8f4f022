"""Keeps the unit of a train that the timetable lacks in step with what is known of it."""

from collections.abc import Iterator

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.dispatch.tracking import reports
from rescheduler.dispatch.tracking.amendments import amended
from rescheduler.dispatch.tracking.initial_states import restart, withdraw
from rescheduler.dispatch.tracking.position_matching import (
    MatchedReport,
    match_reports,
    projected,
    with_locked_route,
)

THROUGH = Stage.FINISHED, Stage.WITHDRAWN


def rework(traffic: Traffic) -> None:
    """A unit with new calls is found again by its last report, and keeps the route that is set."""
    for key in [key for key in traffic.units if key in traffic.facts.added]:
        unit, extra = traffic.units[key], traffic.facts.added[key]
        old = unit.working.services[0]
        if extra.named and not unit.withdrawn:
            withdraw(unit, traffic, f"it is {extra.named[0]}")
        if old.train == extra.train:
            continue
        new = traffic.area.calendar.find(old.id, old.date, traffic.facts)
        if new is None or new.services == unit.working.services:
            continue
        if new.key != key:  # Other stock forms it now, so it has no unit of its own.
            continue
        if unit.stage is Stage.SET_ASIDE:
            unit.working = new
        else:
            _take_over(traffic.add(new, traffic.now), unit, traffic)


def _take_over(unit: Unit, old: Unit, traffic: Traffic) -> None:
    if old.in_plan and (fresh := reports.fresh_reports(unit, traffic)):
        unit.schedule = amended(unit, traffic)
        found = match_reports(unit, traffic, fresh).initial
        match = MatchedReport(found._replace(state=with_locked_route(old, traffic, found.state)))
        reports.note(unit, traffic, fresh, match)
        restart(unit, traffic, projected(unit, traffic, match), known=True)
        unit.cause = "its way is changed"


def warnings(unit: Unit, traffic: Traffic) -> Iterator[str]:
    for service in unit.working.services if unit.stage not in THROUGH else ():
        if (extra := traffic.facts.added.get(service.key)) and extra.presumed:
            end = extra.train.calls[-1].place
            yield f"{service.id} is not in the timetable; it is presumed to run to {end}"
