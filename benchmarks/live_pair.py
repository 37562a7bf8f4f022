"""The built-in pair of areas, as two real `serve` processes behind a real Mosquitto.

python benchmarks/live_pair.py latency    # from a delay told to one, to the other's plan
python benchmarks/live_pair.py kills      # simulated trains, with SIGKILL now and then
"""

import argparse
import asyncio
import contextlib
import datetime as dt
import os
import random
import tempfile
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from live import DELAYS_S, print_header, print_row

from rescheduler.daemon.store.state_folder import read_recording
from rescheduler.dispatch import compile_kernels
from rescheduler.formats import load_scenario
from rescheduler.formats.native.scenario import scenario_folder
from rescheduler.railway.events import Delay, HandOver, Heartbeat
from rescheduler.railway.plan import Plan
from rescheduler.railway.timetable import HOUR_S
from rescheduler.simulation.engine.watchdog import Watchdog
from rescheduler.simulation.feed.area_feeds import AreaFeeds
from rescheduler.simulation.feed.describer import Describer
from rescheduler.simulation.feed.noise import Noise, message
from rescheduler.simulation.inputs.areas import Areas
from rescheduler.simulation.live.brokers import LOOPBACK, Mosquitto, free_port
from rescheduler.simulation.live.crash_test import CRASH_WITHIN_S, audit
from rescheduler.simulation.live.remote_daemon import RemoteDaemon, connect_daemon, marker
from rescheduler.simulation.live.subprocesses import Child, serve_process
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.runs.soak import PlanWatch, Soak

AREAS = Areas([load_scenario("west"), load_scenario("east")])
STEP_S = 90  # of the feed's clock, between two delays
NEAR = dt.timedelta(minutes=15)
RECOVERY = dt.timedelta(seconds=50)  # the most that a train makes up in one area
PATIENCE_S = 10


class Area(NamedTuple):
    daemon: Child
    remote: RemoteDaemon
    state: Path
    log: RunLog
    watch: PlanWatch

    async def plans(self, after: Heartbeat | None = None) -> list[tuple[Plan, float]]:
        """The new ones, which are checked, and when each came."""
        plans = await self.remote.plans(after)
        for plan, _ in plans:
            self.log.published(plan, None)
            self.watch.check(plan)
        return plans


@contextlib.asynccontextmanager
async def served(**settings: object) -> AsyncIterator[dict[str, Area]]:
    async with contextlib.AsyncExitStack() as stack:
        folder, areas = Path(stack.enter_context(tempfile.TemporaryDirectory())), {}
        url = stack.enter_context(Mosquitto(folder / "broker")).url
        for name, scenario in AREAS.scenarios.items():
            flags, port = ("--config", str(scenario_folder(name) / "rescheduler.toml")), free_port()
            usual = {"clock": "feed", "state": folder / name, "http_port": port}
            daemon = serve_process(name, url, folder / f"{name}.log", *flags, **usual, **settings)
            remote = connect_daemon(name, url, f"http://{LOOPBACK}:{port}")
            both = stack.enter_context(daemon), await stack.enter_async_context(remote)
            areas[name] = Area(*both, folder / name, log := RunLog(scenario), PlanWatch(log))
            await areas[name].plans()
        yield areas


async def latency(budget_s: float, count: int, seed: int) -> None:
    """Each delay is of a train that is yet to start, and is timed until its entry has moved."""
    chance, took_s = random.Random(seed), []
    start = int(AREAS.joined.start.timestamp())
    async with served(budget_s=budget_s, dispatch_expect_positions="false") as areas:
        for now in range(start, start + count * STEP_S, STEP_S):
            beat = marker(now)
            for area in areas.values():
                await area.remote.send([msgspec.json.encode(beat)])
                await area.plans(beat)
            name, other = chance.sample([*areas], 2)
            (neighbour,) = AREAS.neighbours[name]
            entries = {train.id: train.calls[0].departure for train in areas[other].log.last.trains}
            coming = [
                train
                for train in areas[name].log.last.trains
                if train.calls[-1].place == neighbour.boundary
                and entries.get(train.id)
                and beat.time + RECOVERY < train.calls[0].departure < beat.time + NEAR
            ]
            if not coming:
                continue
            train = chance.choice(coming)
            due = entries[train.id] + dt.timedelta(seconds=chance.randint(*DELAYS_S))
            delay_s = (due - train.calls[-1].planned_arrival).total_seconds()
            delay = Delay(time=beat.time, train=train.id, delay_s=delay_s)
            began, arrivals = time.monotonic(), []
            await areas[name].remote.send([msgspec.json.encode(delay)])
            while not arrivals and time.monotonic() < began + PATIENCE_S:
                await asyncio.sleep(0.05)
                for plan, arrival in await areas[other].plans():
                    own = (t.calls[0].departure for t in plan.trains if t.id == train.id)
                    arrivals += [arrival for entry in own if entry >= due - RECOVERY]
            took_s.append(arrivals[0] - began if arrivals else np.inf)
    print_header("Budget", "Delays", "Within two budgets", "Median ms", "Worst ms", "Load")
    print_row(
        *(f"{budget_s:g} s", len(took_s), sum(s <= 2 * budget_s for s in took_s)),
        *(f"{1000 * s:.0f}" for s in (np.median(took_s), max(took_s))),
        f"{os.getloadavg()[0]:.1f}",
    )


async def kills(budget_s: float, hours: float, count: int, seed: int) -> None:
    """A soak, with each plan checked and each journal audited."""
    trial = Soak(RunLog(AREAS.joined), round(hours * HOUR_S), seed)
    feed, feeds, chance = (
        Describer(trial.script),
        AreaFeeds(AREAS, linked=True),
        random.Random(seed),
    )
    sent = {name: [] for name in AREAS.scenarios}
    noise = {name: Noise(seed) for name in AREAS.scenarios}
    times = sorted(trial.script.start + chance.uniform(0, hours * HOUR_S) for _ in range(count))
    watchdog, faults, hand_overs = Watchdog(feed.simulator), trial.log.faults, 0
    async with served(budget_s=budget_s, improve_s=0, journal_mb=0) as areas:
        while watchdog.is_running() or feed.has_events_left:
            batches, beat = feeds.split(feed.next_batch()), marker(feed.now)
            for name, area in areas.items():
                messages = [*noise[name].corrupt(batches[name]), message(beat)]
                await area.remote.send(each.payload for each in messages)
                sent[name] += (each.id for each in messages if each.id)
            if times and times[0] <= feed.now:
                del times[0]
                await asyncio.sleep(chance.uniform(0, CRASH_WITHIN_S))
                victim = chance.choice([*areas.values()]).daemon
                victim.kill()
                victim.start()
            for area in areas.values():
                await area.plans(beat)
            feed.follow(feeds.stitched({name: area.log.last for name, area in areas.items()}))
        for name, area in areas.items():
            events = read_recording(area.state, AREAS.scenarios[name]).events
            own = [event for event in events if not isinstance(event, HandOver)]
            hand_overs += len(events) - len(own)
            faults += (*area.log.faults, *audit(sent[name], own))
    (score,) = trial.references.scores({"Linked": watchdog.outcome(cut_short=False)})
    cells = count - len(times), hand_overs, score.held, f"{score.knock_on_s / 60:.1f}"
    print_row(seed, *cells, "; ".join([*faults, *score.faults]) or "none")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["latency", "kills"])
    parser.add_argument("--budget", type=float, help="by default 1 s, or 0.1 s with kills")
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--delays", type=int, default=100)
    parser.add_argument("--hours", type=float, default=1)
    parser.add_argument("--kills", type=int, default=4)
    given = parser.parse_args()
    compile_kernels()
    if given.what == "kills":
        print_header("Seed", "Kills", "Hand-overs", "Held", "Knock-on (min)", "Faults")
    for seed in range(given.first, given.first + given.seeds):
        if given.what == "kills":
            asyncio.run(kills(given.budget or 0.1, given.hours, given.kills, seed))
        else:
            asyncio.run(latency(given.budget or 1, given.delays, seed))
