"""Reloads of Liverpool Street's timetable under a running feed: losses, memory and latency.

    python benchmarks/reloads.py DATA

One reload follows another without a pause, each with a fifth of the departures retimed. The figures
are for the run so far. Load is the machine's, over the last minute.
"""

import argparse
import asyncio
import datetime as dt
import os
import random
import re
import signal
import time
from pathlib import Path

import msgspec
from live import START, Live, disturbance, liverpool_street, print_header, print_row, served

from rescheduler.daemon.store.journal import read_entries
from rescheduler.formats import write_scenario
from rescheduler.railway.scenario import Scenario

BUDGET_S = 1.0
EVENT_STEP = dt.timedelta(seconds=20)  # of the feed's clock
RETIMED_SHARE, RETIMED_S = 0.2, 60
POLL_S = 0.1


def edited(scenario: Scenario, chance: random.Random) -> Scenario:
    """Some of the trains that leave the terminus do so a minute later."""
    formed = {train.becomes for train in scenario.trains}
    trains = (
        train.shifted(RETIMED_S)
        if train.id in formed and not train.becomes and chance.random() < RETIMED_SHARE
        else train
        for train in scenario.trains
    )
    return msgspec.structs.replace(scenario, trains=tuple(trains))


async def feed(live: Live, sent: list[str], rate: float, seed: int) -> None:
    chance, now = random.Random(seed), live.scenario.start
    while True:
        await asyncio.sleep(chance.expovariate(rate))
        now += EVENT_STEP
        sent.append(f"e{len(sent)}")
        await live.send(disturbance(live.scenario, live.plan(), now, sent[-1], chance))


async def reload(live: Live, scenario: Scenario) -> float:
    """The seconds from the signal to the changeover."""
    await asyncio.to_thread(write_scenario, scenario, live.folder / "area")
    before, began = (await live.status()).reload, time.monotonic()
    live.daemon.send(signal.SIGHUP)
    while (told := (await live.status()).reload) == before or told.state == "loading":
        await asyncio.sleep(POLL_S)
    if told.faults:
        raise SystemExit(f"a reload was refused: {told.faults}")
    return time.monotonic() - began


def journalled(live: Live) -> set[str | None]:
    return {entry.event.id for entry in read_entries(live.folder / "state", 0)}


def resident_mb(live: Live) -> float:
    status = Path(f"/proc/{live.daemon.process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) * 1024 / 1e6


async def measure(data: Path, reloads: int, rate: float, seed: int) -> None:
    print_header(
        *("Reloads", "Median s", "Events", "Lost", "Refused", "MB", "Load"),
        *("In budget", "Median ms", "99% ms", "Worst ms"),
    )
    chance, sent, took_s = random.Random(seed), [], []
    async with served(liverpool_street(data), START, dispatch_expect_positions="false") as live:
        feeding = asyncio.create_task(feed(live, sent, rate, seed))
        for count in range(1, reloads + 1):
            took_s.append(await reload(live, edited(live.scenario, chance)))
            if count == reloads:
                feeding.cancel()
            elif count % max(reloads // 5, 1):
                continue
            due = set(sent)
            counts = (await live.settle(len(due))).counts
            lost = len(due - journalled(live)) - counts.rejected
            print_row(
                *(count, f"{sorted(took_s)[count // 2]:.1f}", len(due), lost, counts.rejected),
                *(f"{resident_mb(live):.0f}", f"{os.getloadavg()[0]:.1f}"),
                *live.latency_cells(BUDGET_S),
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds ts2/")
    parser.add_argument("--reloads", type=int, default=100)
    parser.add_argument("--rate", type=float, default=1, help="disturbances a second")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    asyncio.run(measure(given.data, given.reloads, given.rate, given.seed))
