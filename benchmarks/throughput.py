"""Position reports at a steady rate, journal on: Liverpool Street at 08:00, in real time.

    python benchmarks/throughput.py DATA

The reports are simulated: each is distinct, and puts a train where the newest plan has it. They go
through `mosquitto_pub`, to leave the cores to the daemon. A delay each second shows whether the
budget is still met. `Behind` is how long the daemon needed after the last report was sent.
"""

import argparse
import asyncio
import datetime as dt
import itertools
import random
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec
from live import Live, late_train, liverpool_street, print_header, print_row, served

from rescheduler.railway.events import Position
from rescheduler.railway.plan import Plan, Run
from rescheduler.simulation.live.brokers import LOOPBACK

START = dt.time(8)
BUDGET_S = 1.0
BURSTS_A_SECOND = 50


def head(run: Run, now: dt.datetime) -> float | None:
    """How far along a run the train is, if it is on it."""
    for point, onward in itertools.pairwise(run.points):
        if point.departure and point.arrival <= now < onward.arrival:
            moving = max(now - point.departure, dt.timedelta(0))
            share = moving / (onward.arrival - point.departure) if moving else 0
            return point.distance_m + share * (onward.distance_m - point.distance_m)
    return None


def positions(plan: Plan, lengths_m: dict[str, float], now: dt.datetime) -> Iterator[Position]:
    for train in plan.trains:
        for run in train.runs:
            offset_m = head(run, now)
            for section in run.sections if offset_m else ():
                if offset_m <= lengths_m[section]:
                    about = {"train": train.id, "date": train.date, "section": section}
                    yield Position(time=now, offset_m=offset_m, **about)
                    break
                offset_m -= lengths_m[section]


async def feed(live: Live, pipe: asyncio.StreamWriter, rate: int, seconds: int) -> int:
    """Send the reports and the delays, and give the number of reports."""
    lengths_m = {section.id: section.length_m for section in live.scenario.layout.sections}
    encoder, chance, began, sent = msgspec.json.Encoder(), random.Random(1), time.monotonic(), 0
    for burst in range(seconds * BURSTS_A_SECOND):
        elapsed_s = burst / BURSTS_A_SECOND
        await asyncio.sleep(began + elapsed_s - time.monotonic())
        now = live.scenario.start + dt.timedelta(seconds=elapsed_s)
        if burst % BURSTS_A_SECOND == 0:
            plan = live.plan()
            await live.send(late_train(plan, now, f"delay-{burst}", chance))
        numbers = range(sent, rate * (burst + 1) // BURSTS_A_SECOND)
        trains = itertools.cycle(positions(plan, lengths_m, now))
        reports = [
            msgspec.structs.replace(report, id=f"p{number}")
            for number, report in zip(numbers, trains, strict=False)
        ]
        pipe.write(encoder.encode_lines(reports))
        sent += len(reports)
    return sent


async def measure(data: Path, rate: int, seconds: int) -> None:
    async with served(liverpool_street(data), START, budget_s=BUDGET_S) as live:
        flags = f"-h {LOOPBACK} -p {live.broker.port} -q 1 -l --nodelay -M 1000".split()
        sender = await asyncio.create_subprocess_exec(
            "mosquitto_pub", *flags, "-t", live.topics.events, stdin=asyncio.subprocess.PIPE
        )
        began = time.monotonic()
        try:
            sent = await feed(live, sender.stdin, rate, seconds)
            ended = time.monotonic()
            status = await live.settle(sent + seconds)
            behind_s = time.monotonic() - ended
        except TimeoutError:
            taken = (await live.status()).counts.accepted
            print_row(rate, f"did not catch up: {taken} of {sent + seconds} events were taken")
            return
        finally:
            sender.terminate()
            await sender.wait()
        print_row(
            rate,
            f"{sent / (ended - began):.0f}",
            sent,
            status.counts.rejected,
            f"{behind_s:.2f}",
            f"{len(live.latencies_s)} of {seconds}",
            *live.latency_cells(BUDGET_S),
            f"{live.peak_mb():.0f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data")
    parser.add_argument("--rates", type=int, nargs="+", default=[1000, 5000])
    parser.add_argument("--seconds", type=int, default=60)
    arguments = parser.parse_args()
    print_header(
        *("Rate (1/s)", "Sent (1/s)", "Reports", "Refused", "Behind (s)", "Delays answered"),
        *("In budget", "Median (ms)", "99% (ms)", "Worst (ms)", "Peak (MB)"),
    )
    for rate in arguments.rates:
        asyncio.run(measure(arguments.data, rate, arguments.seconds))


if __name__ == "__main__":
    main()
