"""Track that no unit may take, and when a blockage with no known end is presumed to be over.

A unit with a way round a blockage takes it. One that is cut off is planned as if the blockage
ended at the presumed time, which shows how far it can run without barring the way out.
"""

from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.unit import Stage, Unit
from rescheduler.dispatch.tracking.report_conflicts import contested
from rescheduler.solver.graph import FOREVER
from rescheduler.solver.problem import Span

PRESUMED_S = 600
# The presumed end moves on in steps, so that most jobs stay the same from one plan to the next.
STEP_S = 120


class Blockages:
    """`bans` are the closures, and the track that is kept by units that cannot run on."""

    def __init__(self, traffic: Traffic) -> None:
        self.bans = traffic.closures()
        for unit in traffic.units.values():
            self.bans += [Span(r, traffic.now, FOREVER) for r in contested(unit, traffic)]
            locks = unit.current.locks if unit.stage is Stage.HALTED and unit.current else ()
            self.bans += [Span(k.resource, 0, k.until) for k in locks if k.until > traffic.now]
        self.lasting = [ban for ban in self.bans if ban.end >= FOREVER]
        self.cut_off: set[Unit] = set()
        self._now = traffic.now - traffic.now % STEP_S + STEP_S

    def bans_on(self, unit: Unit) -> list[Span]:
        if unit not in self.cut_off:
            return self.bans
        return [
            ban._replace(end=self.presumed_end(ban.begin)) if ban.end >= FOREVER else ban
            for ban in self.bans
        ]

    def presumed_end(self, begin: int = 0) -> int:
        return max(self._now, begin) + PRESUMED_S
