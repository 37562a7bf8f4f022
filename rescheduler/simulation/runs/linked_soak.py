"""A soak of several areas, each with its own dispatcher, and trains that run between them."""

import time
from collections import Counter
from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from rescheduler.dispatch import Dispatcher, Facts, Link, Neighbour
from rescheduler.railway.events import Event, HandOver
from rescheduler.railway.plan import Plan
from rescheduler.simulation.engine.simulator import Outcome
from rescheduler.simulation.engine.watchdog import Watchdog
from rescheduler.simulation.feed.area_feeds import AreaFeeds
from rescheduler.simulation.feed.describer import Describer
from rescheduler.simulation.feed.noise import FeedMessage, Noise, message
from rescheduler.simulation.inputs.areas import Areas
from rescheduler.simulation.inputs.draws import named_rng
from rescheduler.simulation.results.run_log import Progress, RunLog
from rescheduler.simulation.results.summary import Summary
from rescheduler.simulation.runs.closed_loop import InProcessDispatcher, SolveBudget
from rescheduler.simulation.runs.soak import PlanWatch, Soak, deliver
from rescheduler.solver import Options, Solver

DOWN_S = (10, 120)  # for how long a dispatcher that is killed stays away
# News may go back and forth this often, in which no time passes, before that counts as an echo.
MOST_ROUNDS = 30


class AreaDispatcher:
    """Stands in for an area's daemon. While it is down, its messages wait, as in a broker."""

    def __init__(self, log: RunLog, neighbours: Sequence[Neighbour], budget: SolveBudget) -> None:
        self.log, self.noise = log, Noise(budget.seed)
        self.waiting: list[FeedMessage] = []
        self.down_until: int | None = None
        self.sent = self.sent_bytes = 0
        self.cpu_s = 0.0
        self._runner, self._seed = InProcessDispatcher(log, budget), budget.seed
        self._links = [Link(neighbour) for neighbour in neighbours]
        self._watch = PlanWatch(log)

    def work(self, now: int) -> list[tuple[str, FeedMessage]]:
        """Takes what waits, and plans. Gives each hand-over, with the area that it is for."""
        if self.down_until is not None and now < self.down_until:
            return []
        began, waiting, self.waiting = time.process_time(), self.waiting, []
        if self.down_until is not None:
            self._restart()
        for each in waiting:
            deliver(each, self._runner)
        if plan := self._runner.plan_if_due():
            self._watch.check(plan)
        told = [
            (link.neighbour.area, message(hand_over))
            for link in self._links
            if (hand_over := link.update(self._runner.dispatcher))
        ]
        self.sent += len(told)
        self.sent_bytes += sum(len(each.payload) for _, each in told)
        self.cpu_s += time.process_time() - began
        return told

    def _restart(self) -> None:
        """Only what a snapshot holds is kept."""
        old, solver = self._runner.dispatcher, Solver(Options(seed=self._seed))
        stored = msgspec.json.encode((old.facts, old.plan, [link.sent for link in self._links]))
        facts, plan, sent = msgspec.json.decode(
            stored, type=tuple[Facts, Plan | None, list[HandOver | None]]
        )
        self._runner.dispatcher = Dispatcher(
            self.log.scenario, old.settings, facts=facts, plan=plan, solver=solver
        )
        self._links = [Link(k.neighbour, last) for k, last in zip(self._links, sent, strict=True)]
        self.down_until = None


class LinkedSoak:
    """The trouble is that of a soak of the joined layout, whoever dispatches it.

    `rounds` counts the moments with hand-overs, by how many times news went over a boundary.
    """

    def __init__(
        self,
        areas: Areas,
        duration_s: int,
        budget: SolveBudget,
        *,
        linked: bool = True,
        kills: int = 0,
        unannounced: bool = False,
        progress: Progress | None = None,
    ) -> None:
        self.log = RunLog(areas.joined, None, progress)
        self.log.progress("Preparing", 0)
        self.trial = Soak(self.log, duration_s, budget.seed, unannounced=unannounced)
        self.dispatchers = {
            name: AreaDispatcher(RunLog(scenario), areas.neighbours[name] * linked, budget)
            for name, scenario in areas.scenarios.items()
        }
        self.rounds: Counter[int] = Counter()
        self._feeds = AreaFeeds(areas, linked=linked)
        rng, start = named_rng(budget.seed, "kills"), self.trial.script.start
        self._kills = sorted(
            (
                start + rng.randint(1, duration_s),
                rng.choice([*areas.scenarios]),
                rng.randint(*DOWN_S),
            )
            for _ in range(kills)
        )

    def run(self) -> Outcome:
        """Stops at the first breach."""
        feed, faults = Describer(self.trial.script), self.log.faults
        watchdog, followed = Watchdog(feed.simulator), dict[str, Plan]()
        while not faults and (watchdog.is_running() or feed.has_events_left):
            self._exchange(feed.next_batch(), feed.now)
            plans = {name: d.log.last for name, d in self.dispatchers.items() if d.log.last}
            if any(plan is not followed.get(name) for name, plan in plans.items()):
                feed.follow(self._feeds.stitched(followed := plans))
            faults += (f"{n}: {f}" for n, d in self.dispatchers.items() for f in d.log.faults)
            self.log.progress("Simulating", watchdog.share_done)
        return watchdog.outcome(cut_short=bool(faults))

    def summary(self, outcome: Outcome) -> Summary:
        """The counts are of all areas together."""
        whole, dispatchers = self.trial.summary(outcome), self.dispatchers.values()
        own = [d.log.summary([*whole.scores], simulated=True, seed=whole.seed) for d in dispatchers]
        injected = sum((d.noise.counts for d in dispatchers), self.trial.injected)
        return replace(
            whole,
            end=max(area.end for area in own),
            events=sum(area.events for area in own),
            rejected=sum(area.rejected for area in own),
            plans=sum(area.plans for area in own),
            plan_changes=sum(area.plan_changes for area in own),
            actions={kind: sum(area.actions[kind] for area in own) for kind in whole.actions},
            injected=dict(sorted(injected.items())),
            hand_overs=sum(d.sent for d in dispatchers),
        )

    def _exchange(self, batch: list[Event], now: int) -> None:
        while self._kills and self._kills[0][0] <= now:
            _, name, down_s = self._kills.pop(0)
            self.dispatchers[name].down_until = now + down_s
            self.trial.injected["kills"] += 1
        for name, events in self._feeds.split(batch).items():
            self.dispatchers[name].waiting += self.dispatchers[name].noise.corrupt(events)
        due = [*self.dispatchers]
        for rounds in range(MOST_ROUNDS + 1):
            told = [each for name in due for each in self.dispatchers[name].work(now)]
            if not told:
                self.rounds[rounds] += bool(rounds)
                return
            for name, hand_over in told:
                self.dispatchers[name].waiting.append(hand_over)
            due = [*dict.fromkeys(name for name, _ in told)]
        self.log.faults.append(f"the hand-overs at {batch[0].time.isoformat()} do not settle")
