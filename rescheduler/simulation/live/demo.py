"""The demo: a broker, the real daemon and the simulator as its feed, all in one process."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator
from datetime import timedelta
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from rescheduler.daemon.daemon import Daemon
from rescheduler.daemon.mqtt.endpoint import Endpoint
from rescheduler.daemon.runtime.config import Config, Http
from rescheduler.railway.events import Event, Heartbeat, Position, TrainLeft
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import DAY_S
from rescheduler.simulation.engine.deadlock_watch import Supervisor
from rescheduler.simulation.feed.describer import Feed
from rescheduler.simulation.live.brokers import embedded_broker
from rescheduler.simulation.live.remote import Remote, marker, reach
from rescheduler.simulation.results.reference_runs import ReferenceRuns
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.results.scoring import TIMETABLE_ORDER, scores, with_baselines
from rescheduler.simulation.results.summary import Summary
from rescheduler.simulation.script.script import starting_at, write_script
from rescheduler.simulation.script.workings import Key, moment, seconds

BUDGET_S = 0.5
TRAFFIC_S = 1800  # trains that start within this time take part
SEED = 0
ROUTINE = Heartbeat | Position | TrainLeft
STARTING_POLL_S = 0.05


class Scene(NamedTuple):
    """A disturbance, and the daemon's answer, beside what timetable order would make of it.

    Both delays are totals over all trains, as expected from the disturbances so far. If timetable
    order would leave trains standing for good, `stuck` counts them.
    """

    events: list[Event]
    plan: Plan | None
    changes: list[str]
    latency_s: float
    delay_s: int
    baseline_delay_s: int
    stuck: int


class Stage(NamedTuple):
    """A running daemon."""

    scenario: Scenario
    broker: str
    http: str
    remote: Remote


@contextlib.asynccontextmanager
async def open_stage(scenario: Scenario) -> AsyncIterator[Stage]:
    """Starts the broker and the daemon on free loopback ports, and waits for the first plan."""
    async with embedded_broker() as broker:
        config = Config(budget_s=BUDGET_S, clock="feed", broker=Endpoint(broker), http=Http(port=0))
        service = Daemon(scenario, config)
        serving = asyncio.create_task(service.run())
        try:
            while not service.http_url and not serving.done():
                await asyncio.sleep(STARTING_POLL_S)
            if service.http_url:
                async with reach(scenario.layout.area, broker, service.http_url) as remote:
                    yield Stage(scenario, broker, service.http_url, remote)
        finally:
            service.stop()
            await serving


class Performance:
    """One playing of a disruption, `day` days after the scenario's start."""

    def __init__(self, stage: Stage, events: list[Event], day: int = 0) -> None:
        self._remote = stage.remote
        self._scenario = starting_at(stage.scenario, stage.scenario.start + timedelta(days=day))
        self._events = [_days_later(event, day) for event in events]
        self._script = write_script(self._scenario, TRAFFIC_S, self._events, seed=SEED)
        self._feed = Feed(self._script, prefix=f"sim-{day}-")
        self._supervisor = Supervisor(self._feed.world)
        self._ledger = RunLog(self._scenario)

    async def play(self, speed: float) -> AsyncIterator[Scene]:
        """Simulated time passes at up to `speed` times the real, and waits for the daemon."""
        await self._exchange([])
        began = time.monotonic()
        told: list[Event] = []
        while self._supervisor.goes_on():
            batch = self._feed.next_batch()
            due = began + (self._feed.now - self._script.start) / speed
            await asyncio.sleep(due - time.monotonic())
            plan, changes, latency_s = await self._exchange(batch)
            news: list[Event] = [event for event in batch if not isinstance(event, ROUTINE)]
            if news:
                told += news
                yield Scene(news, plan, changes, latency_s, *self._compared(told))

    async def _exchange(self, batch: list[Event]) -> tuple[Plan | None, list[str], float]:
        end = marker(self._feed.now - (not batch))
        began = time.monotonic()
        await self._remote.send(map(msgspec.json.encode, [*batch, end]))
        plan, changes, latency_s = None, [], 0.0
        for event in batch:
            self._ledger.accepted(event)
        for plan, arrival in await self._remote.plans(end):
            changes += [line for lines in self._ledger.news(plan) for line in lines]
            latency_s = max(arrival - began, 0)
            self._ledger.published(plan, latency_s if batch else None)
            self._feed.follow(plan)
        return plan, changes, latency_s

    def _compared(self, told: list[Event]) -> tuple[int, int, int]:
        """The baseline is spared the overstays, since the plan cannot know of those to come."""
        yardsticks = ReferenceRuns(write_script(self._scenario, TRAFFIC_S, told))
        (baseline,) = scores(yardsticks, {TIMETABLE_ORDER: yardsticks.timetable_order()})
        planned = (self._ledger.delays.get(Key(t.id, t.date), 0) for t in baseline.trains)
        return sum(max(delay_s, 0) for delay_s in planned), baseline.delay_s, baseline.held

    def summary(self) -> Summary:
        results = with_baselines(ReferenceRuns(self._script), self._supervisor.outcome())
        return self._ledger.summary(results, simulated=True, seed=SEED)


def _days_later(event: Event, days: int) -> Event:
    if not days:
        return event
    return replace(event, time=moment(seconds(event.time) + days * DAY_S), id=f"{event.id}-{days}")
