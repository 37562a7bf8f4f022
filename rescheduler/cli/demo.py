"""`rescheduler demo`."""

import asyncio
import contextlib
from itertools import count
from typing import Annotated

import typer

from rescheduler.cli.common import JsonOption, above_zero, err, load_kernels, out
from rescheduler.cli.runs import finish
from rescheduler.formats import load_scenario, read_events, scenario_folder
from rescheduler.formats.native.scenario import EVENTS_FILE

SCENARIO = "junction"
SPEED = 24.0
STORY = (
    "The disruption is scripted, and chosen to show rescheduling: two freights come late, into the "
    "paths of passenger trains, and a platform closes. For random trouble, run a soak."
)


def demo(
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Play it again and again, until Ctrl-C.")
    ] = False,
    speed: Annotated[float, typer.Option(callback=above_zero, help="Times real time.")] = SPEED,
    as_json: JsonOption = False,
) -> None:
    """Watch the daemon handle a disruption at a simulated junction."""
    from rescheduler.daemon.runtime.logs import configure_logs

    load_kernels()
    configure_logs("error", "text")
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_demo(speed, keep_running=keep_running, as_json=as_json))


async def _demo(speed: float, *, keep_running: bool, as_json: bool) -> None:
    from rescheduler.daemon.mqtt.topics import Topics
    from rescheduler.simulation.live.demo import DemoRun, demo_daemon, verdict

    story = err if as_json else out
    scenario = load_scenario(SCENARIO)
    disruption = read_events(scenario_folder(SCENARIO) / EVENTS_FILE)
    async with demo_daemon(scenario) as daemon:
        story.print(
            f"The daemon is serving {SCENARIO!r}. Its trains are simulated, "
            f"at {speed:g} times real time.\n  Watch it at {daemon.http}\n"
            f"  Broker: {daemon.broker}, topics {Topics(scenario.layout.area).root}/#",
            soft_wrap=True,
        )
        story.print(f"\n{STORY}")
        for day in count() if keep_running else [0]:
            run = DemoRun(daemon, disruption, day)
            async for response in run.play(speed):
                story.print("\n".join(response.lines(scenario.zone)), soft_wrap=True)
            story.print()
            finish(summary := run.summary(), as_json=as_json)
            story.print("", *verdict(summary), sep="\n", soft_wrap=True)
