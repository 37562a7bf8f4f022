"""What must hold through any sequence of events. For the long mode:

python -m tests.dispatch.sequences FIRST_SEED COUNT
"""

import gc
import random
import sys
from datetime import timedelta
from itertools import product

from rescheduler.railway import events
from rescheduler.railway.plan import INTERNAL_FAULT
from tests.dispatch.random_railways import DETAILED, random_scenario
from tests.dispatch.random_traffic import RandomTraffic

TICKS = 30
MARGIN = timedelta(seconds=30)
# A train that is held for such a reason is an obstacle of its own.
OBSTACLES = "is cancelled, and keeps", "not been reported", "reports conflict", "no track leads"


class Sequence(RandomTraffic):
    """Random traffic on a random railway. The checker sees each plan, and misses no train."""

    def __init__(self, seed):
        scenario, chance = random_scenario(seed), random.Random(-seed)
        start = scenario.start + timedelta(seconds=chance.choice([0, chance.randrange(900)]))
        super().__init__(scenario, seed, start, wildness=chance.choice([0.2, 0.5]))
        self.unknown = random.Random(f"unknown {seed}").choice([0, 0, 0.15])
        self.steps_s = chance.choice([self.steps_s, [5, 20, 40, 60, 90]])
        self.restart_chance = 0.04
        self.restricted_types = [None, "unit", "heavy"] * (seed >= DETAILED)
        self.differences = []

    def play(self):
        """A restart that changes something fails it only at the end, so that all of it is tried."""
        self.run(TICKS)
        self.clear_the_line()
        assert not self.differences, self.differences[0]

    def replan(self):
        super().replan()
        plan = self.dispatcher.plan
        assert INTERNAL_FAULT not in str(plan.warnings), plan.warnings
        assert self.has_obstacle(plan) or not plan.held, f"no obstacle: {plan.held}"

    def has_obstacle(self, plan):
        """Trains that are already on the track may block one another for good."""
        stuck = [t for t in plan.trains if any(lock.until is None for lock in t.locks)]
        return (
            any(closure.until is None for closure in plan.closures)
            or any(words in held.reason for held in plan.held for words in OBSTACLES)
            or any(part.locks[0].since <= plan.time + timedelta(seconds=60) for part in stuck)
            or bool(plan.pins)
        )

    def restart(self):
        """The same facts, the same trains, and none of them held or moved that was not."""
        self.replan()
        old, before = self.dispatcher, self.dispatcher.plan
        super().restart()
        self.replan()
        after, now = self.dispatcher.plan, old.now
        assert self.dispatcher.facts == old.facts

        def to_run(plan):
            return {t.id for t in plan.trains if (t.calls[-1].arrival or now) > now + MARGIN}

        def under(plan):
            locks = ((part.id, lock) for part in plan.trains for lock in part.locks)
            return {(name, k.section) for name, k in locks if k.since <= now and not k.until}

        known = {t.id for t in (*after.trains, *after.held)}
        assert to_run(before) <= known, f"restart loses {to_run(before) - known}"
        if to_run(before) & {held.id for held in after.held}:
            self.differences.append(f"restart holds {after.held}")
        gone = {t.id for t in before.withdrawn} - {t.id for t in before.trains}
        assert not gone & known, f"restart brings back {gone & known}"
        if {name for name, _ in under(before)} - {t.id for t in after.trains}:
            self.differences.append("restart takes a held train off the track")

    def clear_the_line(self):
        """With every order lifted, and the stuck trains taken off, no train stays held."""
        for _ in range(len(self.scenario.trains) + TICKS):
            now, facts = self.dispatcher.now + timedelta(seconds=1), self.dispatcher.facts
            plan = self.dispatcher.plan
            clearing = [
                events.SectionReopened(time=now, section=c.section, start=c.start)
                for c in facts.standing_closures()
            ]
            clearing += [events.PinLifted(time=now, pin=pin.pin) for pin in facts.standing_pins()]
            standing = {part.id for part in plan.trains}
            clearing = clearing or [
                events.TrainLeft(time=now, train=held.id, date=held.date)
                for held in plan.held
                if held.id in standing or any(words in held.reason for words in OBSTACLES)
            ]
            if not clearing:
                break
            for event in clearing:
                self.tell(event, now)
            self.replan()
        assert not self.dispatcher.plan.held, f"stays held: {self.dispatcher.plan.held}"


def play_many(*kinds):
    first, count = map(int, sys.argv[1:])
    failed = 0
    gc.set_threshold(200_000)  # A tenth quicker.
    for seed, kind in product(range(first, first + count), kinds):
        try:
            kind(seed).play()
        except Exception as error:
            failed += 1
            print(kind.__name__, seed, type(error).__name__, str(error)[:400], flush=True)
        if (seed + 1 - first) % 1000 == 0 and kind is kinds[-1]:
            print(f"up to seed {seed}, {failed} failed", flush=True)
    print(f"{failed} of {count * len(kinds)} sequences failed")
    sys.exit(bool(failed))


if __name__ == "__main__":
    play_many(Sequence)
