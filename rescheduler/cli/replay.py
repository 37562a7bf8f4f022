"""`rescheduler replay`."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from rescheduler.cli.common import (
    BudgetOption,
    JsonOption,
    ScenarioArgument,
    above_zero,
    err,
    load_kernels,
)
from rescheduler.cli.runs import (
    OutOption,
    RegretOption,
    SeedOption,
    UnannouncedOption,
    finish,
    showing_progress,
    whole_seconds,
)
from rescheduler.formats import load_scenario, scenario_folder
from rescheduler.formats.native.scenario import EVENTS_FILE
from rescheduler.railway.errors import InputError

EVENTS_HELP = "A recording, or a daemon's state folder. By default, the scenario's own events."
WORK_HELP = "Paths to price for each plan, in place of --budget: the plans are then repeatable."
HOURS_HELP = "For how long simulated trains keep starting. By default, an hour past the last event."


def replay(
    scenario: ScenarioArgument,
    events: Annotated[Path | None, typer.Option(metavar="FILE", help=EVENTS_HELP)] = None,
    out: OutOption = None,
    broker: Annotated[
        str | None, typer.Option(metavar="URL", help="Send the events to a live daemon instead.")
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(callback=above_zero, help="With --broker: times real time. By default, 1."),
    ] = None,
    budget: BudgetOption = 1.0,
    work: Annotated[int | None, typer.Option(min=0, max=2**40, help=WORK_HELP)] = None,
    seed: SeedOption = 0,
    hours: Annotated[float | None, typer.Option(callback=above_zero, help=HOURS_HELP)] = None,
    unannounced: UnannouncedOption = False,
    regret: RegretOption = "none",
    as_json: JsonOption = False,
) -> None:
    """Run a recording through the dispatcher. If it has no positions, trains are simulated."""
    from rescheduler.daemon.mqtt.client import BrokerError
    from rescheduler.daemon.runtime.config import load_config
    from rescheduler.simulation.live.broadcast import broadcast
    from rescheduler.simulation.results.run_folder import REPORT_FILE, recording_to
    from rescheduler.simulation.results.run_log import RunLog
    from rescheduler.simulation.runs import replay as replaying
    from rescheduler.simulation.runs.closed_loop import SolveBudget

    if speed and not broker:
        raise typer.BadParameter("it needs --broker", param_hint="--speed")
    duration_s = whole_seconds(hours) if hours else None
    loaded, own = load_scenario(scenario), scenario_folder(scenario) / EVENTS_FILE
    recording = replaying.load_recording(loaded, events or (own if own.exists() else None))
    if (unannounced or regret != "none") and (broker or not recording.needs_simulator):
        raise typer.BadParameter(
            "it needs simulated trains: a recording with no positions, and no --broker",
            param_hint="--unannounced" if unannounced else "--regret",
        )
    endpoint = load_config(broker_url=broker).broker if broker else None
    with recording_to(out, events=False) as folder, showing_progress() as progress:
        log = RunLog(recording.scenario, folder, progress)
        if endpoint is None:
            load_kernels()
            effort = SolveBudget(budget, work, seed)
            summary = replaying.replay(
                recording, effort, log, duration_s, unannounced=unannounced, regret=regret
            )
        else:
            try:
                summary = asyncio.run(broadcast(recording, endpoint, speed or 1, log))
            except BrokerError as error:
                raise InputError(f"broker {endpoint!r}: {error}") from None
        if folder:
            folder.close(recording.scenario, summary)
    if out:
        err.print(f"Wrote {out / REPORT_FILE}, with the plans and the summary beside it.")
    finish(summary, as_json=as_json)
