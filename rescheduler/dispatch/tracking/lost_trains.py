"""An overdue train is not where it was last reported, once another has run through there."""

from rescheduler.dispatch.state.times import seconds
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.trajectory import InitialState
from rescheduler.dispatch.state.unit import Unit
from rescheduler.paths.steps import section_of

LOST = "it is taken off the track, since "


def note_passing(unit: Unit, traffic: Traffic, now: InitialState) -> None:
    """Mark the overdue units that this one, now reported further on, must have run through."""
    tracks, before = traffic.area.tracks, unit.observed.seen
    if before is None or not before.state.steps or not now.state.steps:
        return
    start, end = tracks.head_step(before.state), tracks.head_step(now.state)
    for other in traffic.units.values() if start != end else ():
        seen, reports = other.observed.seen, other.observed.reports
        if other is unit or not (other.observed.unheard and seen and reports):
            continue
        section = tracks.numbers[reports[-1].section]
        if (
            seen.time < before.time
            and section != section_of(end)
            and end in tracks.reach([start])
            and (section == section_of(start) or not _bypassed(traffic, start, end, section))
            and not _couples(unit, other, traffic)
        ):
            name, when = reports[-1].section, traffic.area.clock(seconds(reports[-1].time))
            why = f"{LOST}{unit.name} has run over {name}, where it was last reported at {when}"
            other.observed = other.observed._replace(lost=why, unheard=False)


def _couples(unit: Unit, other: Unit, traffic: Traffic) -> bool:
    """Trains that join or split share a platform."""
    partners = traffic.area.calendar.partners(unit.working, traffic.facts)
    guests = unit.working.couplings or other.working.couplings
    return bool(guests) and any(partner.key == other.working.key for partner in partners)


def _bypassed(traffic: Traffic, start: int, end: int, section: int) -> bool:
    tracks = traffic.area.tracks
    return end in tracks.reach([start], avoiding=tracks.steps_on([section]))
