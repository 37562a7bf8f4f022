"""Gives each unit its new working, when a run is shortened or other stock is to work it."""

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.dispatch.state.workings import Working
from rescheduler.dispatch.tracking import initial_states
from rescheduler.dispatch.tracking.amendments import amended
from rescheduler.dispatch.tracking.horizon import add_working


def reallocate(traffic: Traffic) -> None:
    """A train that was in the plan stays in it, whichever unit now works it."""
    calendar, facts = traffic.area.calendar, traffic.facts
    moved: list[tuple[Working | None, int]] = []
    for key, unit in list(traffic.units.items()) if facts.shortened or facts.stock else ():
        old = unit.working
        new = calendar.find(old.services[0].id, old.services[0].date, facts)
        if new is None or (new.services, new.unformed) == (old.services, old.unformed):
            continue
        same_start = new.key == key and new.bookings[0].place == old.bookings[0].place
        if same_start and has_started(unit, traffic):
            _rework(unit, new, traffic)
        else:
            del traffic.units[key]
        moved += [
            (calendar.find(s.id, s.date, facts), unit.start.assumed_before) for s in old.services
        ]
    for working, assumed_before in moved:
        if working:
            add_working(traffic, working, assumed_before)


def has_started(unit: Unit, traffic: Traffic) -> bool:
    """Whether the unit is on the track, or has been."""
    trajectory = unit.planned.trajectory
    presumed = trajectory is not None and trajectory.begin < traffic.moment
    return unit.observed.seen is not None or (
        presumed and not traffic.area.settings.expect_positions
    )


def _rework(unit: Unit, new: Working, traffic: Traffic) -> None:
    """A unit that has come to the stop where its work changes arrives there again, for the new."""
    pairs = enumerate(zip(unit.working.bookings, new.bookings, strict=False))
    parting = next(
        (n for n, (a, b) in pairs if (a.leaving.id, a.departure) != (b.leaving.id, b.departure)),
        min(len(unit.working.bookings), len(new.bookings)) - 1,
    )
    arriving = initial_states.arriving_state(unit, traffic, parting) if parting else None
    initial = initial_states.presumed_state(unit, traffic) if unit.in_plan else None
    beyond = initial is not None and initial.state.visit > parting + initial.state.standing
    seen = unit.observed.seen
    if not beyond and (unit.in_plan or unit.stage is Stage.FINISHED):
        initial = arriving or initial
    unit.working, unit.due_times = new, traffic.area.due_times(new)
    if seen and seen.state.visit > parting and parting:
        state = arriving.state if arriving and not beyond else seen.state
        seen = seen._replace(state=state._replace(visit=parting, standing=0))
        unit.observed = unit.observed._replace(seen=seen)
    unit.observed = unit.observed._replace(deadline=None)
    unit.schedule, unit.cause = amended(unit, traffic), "its work is changed"
    if initial and initial.state.steps:
        state = (
            initial.state._replace(visit=max(parting, 1), standing=0) if beyond else initial.state
        )
        initial_states.restart(unit, traffic, initial._replace(state=state))
    elif unit.in_plan:
        initial_states.replan_from_here(unit, traffic)
