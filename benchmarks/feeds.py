"""What a feed's message costs, at the size of the real sample and at ten times that.

    python benchmarks/feeds.py DATA

The larger message repeats the sample's trains. Then Liverpool Street runs behind Mosquitto, and
each delay is sent just after the larger message, and timed until its plan arrives.
"""

import argparse
import asyncio
import datetime as dt
import gzip
import json
import random
import tempfile
import timeit
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from live import START, late_train, liverpool_street, print_header, print_row

from rescheduler.formats import load_scenario
from rescheduler.formats.feeds import ADAPTERS, make_adapter

BUDGET_S = 1.0
OPTIONS = {"network-rail-td": {"areas": ["Q4"]}}


def messages(folder: Path, copies: int) -> Iterator[tuple[str, bytes]]:
    # Protobuf messages that are joined end to end are one message, with all their entities.
    yield "gtfs-realtime", (folder / "gtfs-rt/2_delay.nyct.gtfsrt").read_bytes() * copies
    siri = gzip.decompress((folder / "siri/bane-nor-et.xml.gz").read_bytes())
    end_tag = b"</EstimatedVehicleJourney>"
    first, end = siri.index(b"<EstimatedVehicleJourney"), siri.rindex(end_tag) + len(end_tag)
    yield "siri-et", siri[:first] + siri[first:end] * copies + siri[end:]
    for kind, name in (
        ("digitraffic-trains", "digitraffic/train.json"),
        ("network-rail-td", "network-rail/td-batch.json"),
    ):
        yield kind, json.dumps(json.loads((folder / name).read_bytes()) * copies).encode()


def reading_ms(kind: str, payload: bytes) -> float:
    area = load_scenario("junction")
    read = partial(make_adapter(kind, area, None, OPTIONS.get(kind, {})).read, payload, area.start)
    if refused := [result for result in read() if isinstance(result, Exception)]:
        raise SystemExit(f"{kind}: {refused[0]}")
    return 1000 * min(timeit.repeat(read, number=1, repeat=3))


async def answers(data: Path, kind: str, payload: bytes, delays: int) -> list[str]:
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as config:
        print(f"[[feeds]]\nkind = '{kind}'", file=config, flush=True)
        settings = {"config": config.name, "budget_s": BUDGET_S}
        async with liverpool_street(data, START, **settings) as live:
            chance, topic = random.Random(1), ADAPTERS[kind].topics[0].replace("#", "sample")
            for number in range(delays):
                now = live.scenario.start + dt.timedelta(seconds=number)
                await live.link.publish(topic, payload)
                await live.send(late_train(live.plan(), now, f"delay-{number}", chance))
                await live.settle(2 * number + 2)
            return live.latency_cells(BUDGET_S)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data")
    parser.add_argument("--delays", type=int, default=10)
    arguments = parser.parse_args()
    folder = arguments.data / "feeds"
    larger = dict(messages(folder, 10))
    print_header("Feed", "Sample (kB)", "Reading (ms)", "Ten times the sample (ms)")
    times_ms = {kind: reading_ms(kind, payload) for kind, payload in larger.items()}
    for kind, sample in messages(folder, 1):
        costs = reading_ms(kind, sample), times_ms[kind]
        print_row(kind, len(sample) // 1000, *(f"{ms:.2f}" for ms in costs))
    slowest = max(times_ms, key=times_ms.__getitem__)
    print_header("Feed", "In budget", "Median (ms)", "99% (ms)", "Worst (ms)")
    cells = asyncio.run(answers(arguments.data, slowest, larger[slowest], arguments.delays))
    print_row(slowest, *cells)


if __name__ == "__main__":
    main()
