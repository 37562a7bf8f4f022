"""A large station's disturbances, and a real `serve` on it behind a real Mosquitto."""

import asyncio
import contextlib
import datetime as dt
import random
import re
import tempfile
import time
from collections.abc import AsyncIterator
from pathlib import Path

import aiohttp
import msgspec
import numpy as np

from rescheduler.daemon.mqtt.client import BrokerClient, connect
from rescheduler.daemon.mqtt.messages import Status
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.dispatch import compile_kernels
from rescheduler.formats import write_scenario
from rescheduler.formats.gtfs import import_gtfs
from rescheduler.formats.osm import import_osm
from rescheduler.formats.ts2 import import_ts2
from rescheduler.railway.events import Delay, Event, SectionClosed, SpeedRestriction
from rescheduler.railway.plan import Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.simulation.live.brokers import LOOPBACK, Mosquitto, free_port
from rescheduler.simulation.live.subprocesses import Child, serve_process

LAYOUT = "ts2/liverpool-st.json"
SOON = dt.timedelta(minutes=20)
DELAYS_S = (60, 900)
START, SPAN = dt.time(7), dt.timedelta(hours=3)
CLOSURE_SHARE, RESTRICTION_SHARE = 0.1, 0.05
CLOSED_MINUTES = (5, 15)
RESTRICTED_MPS = 5
POLL_S = 0.05
PATIENCE_S = 300


class Causes(msgspec.Struct):
    seq: int
    cause: list[str]
    cost: int
    lower_bound: int


class Live:
    """Sends events, and notes when the plan that names each one arrives."""

    def __init__(self, scenario: Scenario, broker: Mosquitto, daemon: Child, port: int) -> None:
        self.scenario, self.broker, self.daemon = scenario, broker, daemon
        self.folder = daemon.log.parent
        self.topics = Topics(scenario.layout.area)
        self.ready_s = 0.0
        self.latencies_s: list[float] = []
        self.gaps: list[float] = []
        self.link: BrokerClient
        self._status_url = f"http://{LOOPBACK}:{port}/status"
        self._sent: dict[str, float] = {}
        self._payload, self._seq = b"", 0

    def plan(self) -> Plan:
        return msgspec.json.decode(self._payload, type=Plan)

    async def send(self, event: Event) -> None:
        if event.id:
            self._sent[event.id] = time.monotonic()
        await self.link.publish(self.topics.events, msgspec.json.encode(event))

    async def listen(self) -> None:
        while True:
            for message in await self.link.receive():
                plan = msgspec.json.decode(message.payload, type=Causes)
                self._payload, self._seq = message.payload, plan.seq
                for name in self._sent.keys() & plan.cause:
                    self.latencies_s.append(message.arrival - self._sent.pop(name))
                    self.gaps.append((plan.cost - plan.lower_bound) / max(plan.cost, 1))

    async def status(self) -> Status:
        async with aiohttp.ClientSession() as session, session.get(self._status_url) as reply:
            return msgspec.json.decode(await reply.read(), type=Status)

    async def settle(self, messages: int) -> Status:
        """Wait until the daemon has dealt with this many messages, and we have its last plan."""
        async with asyncio.timeout(PATIENCE_S):
            while self.daemon.running:
                with contextlib.suppress(aiohttp.ClientConnectionError):
                    status = await self.status()
                    dealt_with = sum(msgspec.structs.astuple(status.counts))
                    if status.settled and dealt_with >= messages and self._seq >= status.seq:
                        return status
                await asyncio.sleep(POLL_S)
        raise SystemExit(f"the daemon ended:\n{self.daemon.log.read_text()}")

    def peak_mb(self) -> float:
        return peak_mb(self.daemon.process.pid)

    def latency_cells(self, budget_s: float) -> list[str]:
        """The share within the budget, and the median, 99th percentile and worst in ms."""
        seconds = np.array(self.latencies_s or [np.nan])
        quantiles = 1000 * np.percentile(seconds, [50, 99, 100])
        return [f"{np.mean(seconds <= budget_s):.1%}", *(f"{ms:.0f}" for ms in quantiles)]


def liverpool_street(data: Path) -> Scenario:
    return import_ts2(data / LAYOUT)[0]


def koeln(data: Path) -> Scenario:
    layout, _ = import_osm(data / "osm/koeln-hbf.osm.pbf")
    feed = data / "gtfs/db-long-distance-2019.zip"
    return import_gtfs(feed, layout, day=dt.date(2019, 3, 13)).scenario


@contextlib.asynccontextmanager
async def served(whole: Scenario, start: dt.time, **settings: object) -> AsyncIterator[Live]:
    """A daemon that is ready, on a feed clock from `start`, with its journal on."""
    compile_kernels()
    begins = dt.datetime.combine(whole.layout.start, start)
    scenario = Scenario(msgspec.structs.replace(whole.layout, start=begins), whole.trains)
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name, "broker")) as broker:
        folder, port = Path(name), free_port()
        write_scenario(scenario, folder / "area")
        usual = {"clock": "feed", "state": folder / "state", "dispatch_horizon_s": 3600}
        daemon = serve_process(
            folder / "area", broker.url, folder / "log", http_port=port, **usual, **settings
        )
        live = Live(scenario, broker, daemon, port)
        async with connect(broker.url) as live.link, asyncio.TaskGroup() as group:
            await live.link.subscribe(live.topics.plan)
            listening, began = group.create_task(live.listen()), time.monotonic()
            with daemon:
                await live.settle(0)
                live.ready_s = time.monotonic() - began
                yield live
            listening.cancel()


def late_train(plan: Plan, now: dt.datetime, name: str, chance: random.Random) -> Delay:
    """More lateness for one of the trains that are soon to enter, or to leave their platform."""
    starts = [(train.calls[0].departure, train) for train in plan.trains]
    coming = sorted((pair for pair in starts if pair[0] and pair[0] > now), key=lambda p: p[0])
    leaves, train = chance.choice([pair for pair in coming if pair[0] < now + SOON] or coming[:1])
    late_s = (leaves - (train.calls[0].planned_departure or leaves)).total_seconds()
    delay_s = late_s + chance.randint(*DELAYS_S)
    about = {"train": train.id, "date": train.date, "place": train.calls[0].place}
    return Delay(id=name, time=now, delay_s=delay_s, **about)


def disturbance(
    scenario: Scenario, plan: Plan, now: dt.datetime, name: str, chance: random.Random
) -> Event:
    """Mostly a late train; sometimes a platform is closed, or slowed, or no longer slowed."""
    draw = chance.random()
    if draw >= CLOSURE_SHARE + RESTRICTION_SHARE:
        return late_train(plan, now, name, chance)
    if draw >= CLOSURE_SHARE and plan.restrictions:
        section = plan.restrictions[0].section
        return SpeedRestriction(id=name, time=now, section=section, max_speed_mps=None)
    terminus = max(
        (p for p in scenario.layout.places if not p.boundary), key=lambda place: len(place.tracks)
    )
    section = chance.choice(terminus.tracks).section
    if draw >= CLOSURE_SHARE:
        return SpeedRestriction(id=name, time=now, section=section, max_speed_mps=RESTRICTED_MPS)
    until = now + dt.timedelta(minutes=chance.randint(*CLOSED_MINUTES))
    return SectionClosed(id=name, time=now, section=section, until=until)


def peak_mb(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))
