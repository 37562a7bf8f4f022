"""Random traffic, through random changes to its timetable and layout."""

from datetime import timedelta

import pytest
from msgspec.structs import replace

from rescheduler.dispatch import Changeover
from rescheduler.formats import load_scenario
from rescheduler.railway.plan import INTERNAL_FAULT
from tests.dispatch.railways import coupled_day
from tests.dispatch.random_traffic import RandomTraffic

MARGIN = timedelta(seconds=30)


class Reloading(RandomTraffic):
    """It reloads wherever it would restart. The checker sees each plan."""

    def __init__(self, scenario, seed):
        super().__init__(scenario, seed)
        self.first, self.reloads, self.ticks = scenario, 0, 0

    def replan(self):
        super().replan()
        self.ticks += 1
        if self.ticks % 8 == 0:
            self.restart()

    def restart(self):
        old, new = self.dispatcher, self.edited()
        changeover = Changeover(new, self.settings, old.now, old.area)
        self.dispatcher, dropped = changeover.carry(old.area.scenario, old.facts, old.plan)
        self.scenario, self.reloads = self.dispatcher.area.scenario, self.reloads + 1
        self.lengths = {section.id: section.length_m for section in new.layout.sections}
        before, after = old.plan, self.dispatcher.plan
        assert INTERNAL_FAULT not in str(after.warnings) or INTERNAL_FAULT in str(before.warnings)
        assert self.dispatcher.facts.closures == old.facts.closures
        known = {train.id for train in (*after.trains, *after.held, *after.withdrawn)}
        for part in before.trains:
            if (part.calls[-1].arrival or old.now) > old.now + MARGIN:
                begun = part.locks[0].since <= old.now
                assert part.id in known or (not begun and f"{part.id} of" in str(dropped))

    def edited(self):
        chance, layout, trains = self.random, self.first.layout, self.first.trains
        if chance.random() < 0.5:
            sections = (
                replace(s, length_m=s.length_m + chance.choice([0, 0, 1, 40]))
                for s in layout.sections
            )
            layout = replace(layout, sections=tuple(sections))
        shift_s = chance.choice([0, 60, 300])
        linked = {n for t in trains for n in (t.becomes, t.joins, t.splits_from) if n}
        linked |= {c.train for t in trains for call in t.calls for c in call.connections}
        kept = (t for t in trains if t.id in linked or chance.random() < 0.9)
        return replace(self.first, layout=layout, trains=tuple(t.shifted(shift_s) for t in kept))


@pytest.mark.parametrize("name", ["junction", "terminus", "single-line", "coupled"])
def test_no_train_or_closure_is_lost_and_no_plan_fails(name):
    for seed in (21, 22):
        traffic = Reloading(coupled_day() if name == "coupled" else load_scenario(name), seed)
        traffic.run(50)
        assert traffic.reloads >= 6
