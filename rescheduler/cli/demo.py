"""`rescheduler demo`."""

import asyncio
import contextlib
from collections.abc import Iterator
from itertools import count
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from rescheduler.cli.app import app, err, out
from rescheduler.cli.runs import above_zero, duration, finish
from rescheduler.formats import load_scenario, read_events, scenario_folder
from rescheduler.formats.scenario import EVENTS_FILE
from rescheduler.railway import events

if TYPE_CHECKING:
    from rescheduler.simulation.demo import Scene

SCENARIO = "junction"
SPEED = 24.0
COMPILING = "Compiling the solver's kernels. The first run takes a minute or two; later, seconds."


@app.command()
def demo(
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Play it again and again, until Ctrl-C.")
    ] = False,
    speed: Annotated[float, typer.Option(callback=above_zero, help="Times real time.")] = SPEED,
) -> None:
    """Watch the daemon handle a disruption at a simulated junction."""
    err.print(COMPILING)
    with err.status("Compiling"):
        from rescheduler.daemon.logs import configure_logs
        from rescheduler.dispatch import compile_kernels

        compile_kernels()
    configure_logs("error", "text")
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_demo(speed, keep_running=keep_running))


async def _demo(speed: float, *, keep_running: bool) -> None:
    from rescheduler.daemon.topics import Topics
    from rescheduler.simulation.demo import Performance, open_stage

    scenario = load_scenario(SCENARIO)
    disruption = read_events(scenario_folder(SCENARIO) / EVENTS_FILE)
    async with open_stage(scenario) as stage:
        out.print(
            f"The daemon is serving {SCENARIO!r}. Its trains are simulated, "
            f"at {speed:g} times real time.\n  Watch it at {stage.http}\n"
            f"  Broker: {stage.broker}, topics {Topics(scenario.layout.area).root}/#",
            soft_wrap=True,
        )
        for day in count() if keep_running else [0]:
            performance = Performance(stage, disruption, day)
            async for scene in performance.play(speed):
                out.print("\n".join(_scene(scene, scenario.zone)), soft_wrap=True)
            out.print()
            finish(performance.summary(), as_json=False)


def _scene(scene: "Scene", zone: ZoneInfo) -> Iterator[str]:
    yield ""
    for event in scene.events:
        yield f"{event.time.astimezone(zone):%H:%M:%S}  {_in_words(event)}"
    if scene.plan is None:
        yield "  The plan stands."
    else:
        yield f"  Plan {scene.plan.seq}, after {scene.latency_s * 1000:.0f} ms:"
        yield from (f"    {change}" for change in scene.changes or ["no train is affected"])
        yield from (f"    {held.id} is held: {held.reason}" for held in scene.plan.held)
    saved_s = scene.baseline_delay_s - scene.delay_s
    verdict = f"{duration(abs(saved_s))} {'saved against' if saved_s >= 0 else 'more than in'}"
    if scene.stuck:
        verdict = f"{scene.stuck} trains would be stuck in"
    yield f"  Expected delay of all trains: {duration(scene.delay_s)}; {verdict} timetable order."


def _in_words(event: events.Event) -> str:
    match event:
        case events.Delay():
            return f"{event.train} is {duration(event.delay_s)} late at {event.place}"
        case events.SectionClosed():
            return f"{event.section} is closed"
        case events.SectionReopened():
            return f"{event.section} is open again"
        case events.SpeedRestriction(max_speed_mps=float(limit_mps)):
            return f"{event.section} is restricted to {limit_mps:g} m/s"
        case _:
            return str(event.__struct_config__.tag).replace("_", " ")
