"""From publishing an event to receiving its plan: Liverpool Street or Köln, 07:00 to 10:00.

    python benchmarks/latency.py DATA

Seeded disturbances are spread evenly over the three hours, and trains otherwise follow the plan.
Each is sent a random moment after the last was answered, so most interrupt an improvement. The
horizon is 60 minutes and the journal is on. An event that changes nothing gets no plan.
"""

import argparse
import asyncio
import datetime as dt
import random
import statistics
from pathlib import Path

from live import SPAN, START, disturbance, koeln, liverpool_street, print_header, print_row, served

from rescheduler.railway.scenario import Scenario

LONGEST_PAUSE_S = 0.2
AREAS = {"liverpool-st": liverpool_street, "koeln": koeln}


async def measure(area: Scenario, budget_s: float, events: int, seed: int) -> None:
    chance = random.Random(seed)
    settings = {"budget_s": budget_s, "dispatch_expect_positions": "false"}
    async with served(area, START, **settings) as live:
        for number in range(1, events + 1):
            now = live.scenario.start + dt.timedelta(seconds=SPAN.seconds * number // events)
            event = disturbance(live.scenario, live.plan(), now, f"e{number}", chance)
            await asyncio.sleep(chance.uniform(0, LONGEST_PAUSE_S))
            await live.send(event)
            status = await live.settle(number)
        print_row(
            budget_s,
            events,
            status.counts.rejected,
            len(live.latencies_s),
            *live.latency_cells(budget_s),
            f"{statistics.median(live.gaps):.1%}",
            f"{live.peak_mb():.0f}",
            f"{live.ready_s:.1f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data")
    parser.add_argument("--area", choices=AREAS, default="liverpool-st")
    parser.add_argument("--budgets", type=float, nargs="+", default=[1, 0.25, 0.05])
    parser.add_argument("--events", type=int, default=240)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    print_header(
        *("Budget (s)", "Events", "Refused", "Answered", "In budget", "Median (ms)", "99% (ms)"),
        *("Worst (ms)", "Median gap", "Peak (MB)", "Ready (s)"),
    )
    for budget_s in arguments.budgets:
        asyncio.run(
            measure(
                AREAS[arguments.area](arguments.data), budget_s, arguments.events, arguments.seed
            )
        )


if __name__ == "__main__":
    main()
