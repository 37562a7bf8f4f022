"""The demo: a broker, the real daemon and the simulator as its feed, all in one process."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Iterator
from datetime import timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import msgspec
from msgspec.structs import replace

from rescheduler.daemon.daemon import Daemon
from rescheduler.daemon.mqtt.endpoint import Endpoint
from rescheduler.daemon.runtime.config import Config, Http
from rescheduler.dispatch.state.times import seconds, span, stamp
from rescheduler.railway import events
from rescheduler.railway.events import Event, Heartbeat, Position, TrainLeft
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import DAY_S
from rescheduler.simulation.engine.watchdog import Watchdog
from rescheduler.simulation.feed.describer import Describer
from rescheduler.simulation.inputs.script import build_script, starting_at
from rescheduler.simulation.live.brokers import embedded_broker
from rescheduler.simulation.live.remote_daemon import RemoteDaemon, connect_daemon, marker
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.results.scoring import ReferenceRuns, Score
from rescheduler.simulation.results.summary import Summary

BUDGET_S = 0.5
TRAFFIC_S = 1800  # trains that start within this time take part
SEED = 0
ROUTINE = Heartbeat | Position | TrainLeft
STARTING_POLL_S = 0.05
MEASURES: dict[str, Callable[[Score], int]] = {
    "Knock-on delay, by priority": lambda score: score.weighted_knock_on_s,
    "Knock-on delay, all trains alike": lambda score: score.knock_on_s,
}


class Response(NamedTuple):
    """A disturbance, and the daemon's answer."""

    news: list[Event]
    plan: Plan | None
    changes: list[str]
    latency_s: float

    def lines(self, zone: ZoneInfo) -> Iterator[str]:
        yield ""
        for event in self.news:
            yield f"{event.time.astimezone(zone):%H:%M:%S}  {_in_words(event)}"
        if self.plan is None:
            yield "  The plan stands."
        else:
            yield f"  Plan {self.plan.seq}, after {self.latency_s * 1000:.0f} ms:"
            yield from (f"    {change}" for change in self.changes or ["no train is affected"])
            yield from (f"    {held.id} is held: {held.reason}" for held in self.plan.held)


def verdict(summary: Summary) -> Iterator[str]:
    """What the dispatcher saved, or lost, against whichever baseline did better by each measure."""
    ours, *baselines = summary.scores
    for name, measure in MEASURES.items():
        best = min(baselines, key=measure)
        saved_s = measure(best) - measure(ours)
        share = f" ({abs(saved_s) / measure(best):.0%})" if measure(best) else ""
        yield (
            f"{name}: {span(abs(saved_s))}{share} {'less' if saved_s >= 0 else 'more'} "
            f"than the better baseline, {best.control}."
        )


def _in_words(event: events.Event) -> str:
    match event:
        case events.Delay():
            where = f" at {event.place}" if event.place else ""
            return f"{event.train} is {span(round(event.delay_s))} late{where}"
        case events.SectionClosed():
            return f"{event.section} is closed"
        case events.SectionReopened():
            return f"{event.section} is open again"
        case events.SpeedRestriction(max_speed_mps=float(limit_mps)):
            return f"{event.section} is restricted to {limit_mps:g} m/s"
        case _:
            return str(event.__struct_config__.tag).replace("_", " ")


class DemoDaemon(NamedTuple):
    scenario: Scenario
    broker: str
    http: str
    remote: RemoteDaemon


@contextlib.asynccontextmanager
async def demo_daemon(scenario: Scenario) -> AsyncIterator[DemoDaemon]:
    """Starts the broker and the daemon on free loopback ports, and waits for the first plan."""
    async with embedded_broker() as broker:
        config = Config(budget_s=BUDGET_S, clock="feed", broker=Endpoint(broker), http=Http(port=0))
        service = Daemon(scenario, config)
        serving = asyncio.create_task(service.run())
        try:
            while not service.http_url and not serving.done():
                await asyncio.sleep(STARTING_POLL_S)
            if service.http_url:
                async with connect_daemon(scenario.layout.area, broker, service.http_url) as remote:
                    yield DemoDaemon(scenario, broker, service.http_url, remote)
        finally:
            service.stop()
            await serving


class DemoRun:
    """One playing of a disruption, `day` days after the scenario's start."""

    def __init__(self, daemon: DemoDaemon, disruption: list[Event], day: int = 0) -> None:
        self._remote = daemon.remote
        self._scenario = starting_at(daemon.scenario, daemon.scenario.start + timedelta(days=day))
        later = [_days_later(event, day) for event in disruption]
        self._script = build_script(self._scenario, TRAFFIC_S, later, seed=SEED)
        self._feed = Describer(self._script, prefix=f"sim-{day}-")
        self._watchdog = Watchdog(self._feed.simulator)
        self._log = RunLog(self._scenario)

    async def play(self, speed: float) -> AsyncIterator[Response]:
        """Simulated time passes at up to `speed` times the real, and waits for the daemon."""
        await self._exchange([])
        began = time.monotonic()
        while self._watchdog.is_running():
            batch = self._feed.next_batch()
            due = began + (self._feed.now - self._script.start) / speed
            await asyncio.sleep(due - time.monotonic())
            plan, changes, latency_s = await self._exchange(batch)
            news: list[Event] = [event for event in batch if not isinstance(event, ROUTINE)]
            if news:
                yield Response(news, plan, changes, latency_s)

    async def _exchange(self, batch: list[Event]) -> tuple[Plan | None, list[str], float]:
        end = marker(self._feed.now - (not batch))
        began = time.monotonic()
        await self._remote.send(map(msgspec.json.encode, [*batch, end]))
        plan, changes, latency_s = None, [], 0.0
        for event in batch:
            self._log.accepted(event)
        for plan, arrival in await self._remote.plans(end):
            changes += [line for lines in self._log.news(plan) for line in lines]
            latency_s = max(arrival - began, 0)
            self._log.published(plan, latency_s if batch else None)
            self._feed.follow(plan)
        return plan, changes, latency_s

    def summary(self) -> Summary:
        results = ReferenceRuns(self._script).with_baselines(self._watchdog.outcome())
        return self._log.summary(results, simulated=True, seed=SEED)


def _days_later(event: Event, days: int) -> Event:
    if not days:
        return event
    return replace(event, time=stamp(seconds(event.time) + days * DAY_S), id=f"{event.id}-{days}")
