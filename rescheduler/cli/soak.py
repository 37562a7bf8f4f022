"""`rescheduler soak`."""

import asyncio
import shlex
import shutil
import signal
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from rescheduler.cli.common import JsonOption, ScenarioArgument, above_zero, err, load_kernels
from rescheduler.cli.runs import (
    OutOption,
    RegretOption,
    SeedOption,
    UnannouncedOption,
    finish,
    showing_progress,
    whole_seconds,
)
from rescheduler.formats import load_scenario
from rescheduler.formats.native.scenario import EVENTS_FILE
from rescheduler.railway.errors import InputError

WORK = 300
DAEMON_BUDGET_S = 0.1
DAEMON_HELP = "Drive a real `serve` process through a Mosquitto that the soak starts."
WITH_HELP = "Another area to run beside it, with a dispatcher of its own. May be repeated."
UNLINKED_HELP = "With --with: the areas hand nothing over."
KILLS_HELP = "Times to kill a daemon. For one area, implies --daemon."
BUDGET_HELP = f"Seconds for each plan, in place of --work. With --daemon, {DAEMON_BUDGET_S}."


def soak(
    scenario: ScenarioArgument,
    hours: Annotated[
        float, typer.Option(callback=above_zero, help="For how long trains keep starting.")
    ] = 24,
    seed: SeedOption = 0,
    out: OutOption = None,
    work: Annotated[
        int, typer.Option(min=0, max=2**40, help="Paths to price for each plan.")
    ] = WORK,
    budget: Annotated[float | None, typer.Option(callback=above_zero, help=BUDGET_HELP)] = None,
    daemon: Annotated[bool, typer.Option("--daemon", help=DAEMON_HELP)] = False,
    kills: Annotated[int, typer.Option(min=0, max=100_000, help=KILLS_HELP)] = 0,
    restarts: Annotated[
        int, typer.Option(min=0, max=100_000, help="Times to restart the broker. Implies --daemon.")
    ] = 0,
    neighbours: Annotated[
        list[str] | None, typer.Option("--with", metavar="SCENARIO", help=WITH_HELP)
    ] = None,
    unlinked: Annotated[bool, typer.Option("--unlinked", help=UNLINKED_HELP)] = False,
    unannounced: UnannouncedOption = False,
    regret: RegretOption = "none",
    as_json: JsonOption = False,
) -> None:
    """Simulate seeded days of trouble, and exit with 1 if an invariant is broken."""
    from rescheduler.simulation.inputs.areas import Areas
    from rescheduler.simulation.live import crash_test
    from rescheduler.simulation.results.run_folder import REPORT_FILE, recording_to
    from rescheduler.simulation.results.run_log import RunLog
    from rescheduler.simulation.runs import soak as soaking
    from rescheduler.simulation.runs.closed_loop import SolveBudget
    from rescheduler.simulation.runs.linked_soak import LinkedSoak

    loaded, duration_s = load_scenario(scenario), whole_seconds(hours)
    effort = SolveBudget(budget, None, seed) if budget else SolveBudget(work=work, seed=seed)
    if unlinked and not neighbours:
        raise typer.BadParameter("it needs --with", param_hint="--unlinked")
    if neighbours and (daemon or restarts or out or regret != "none"):
        flags = "--daemon, --restarts, --out or --regret"
        raise typer.BadParameter(f"it cannot go with {flags}", param_hint="--with")
    if neighbours:
        areas = Areas([loaded, *map(load_scenario, neighbours)])
        load_kernels()
        with showing_progress() as progress:
            together = LinkedSoak(
                areas,
                duration_s,
                effort,
                linked=not unlinked,
                kills=kills,
                unannounced=unannounced,
                progress=progress,
            )
            summary = together.summary(together.run())
        finish(summary, as_json=as_json)
        return
    live = daemon or bool(kills or restarts)
    if live and regret != "none":
        raise typer.BadParameter("it cannot go with --daemon", param_hint="--regret")
    if live and out and (out / crash_test.STATE_FOLDER).exists():
        raise InputError(f"{out}: holds the state of an earlier soak; choose another folder")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    signal.signal(signal.SIGTERM, _interrupt)
    with _kept_on_failure(out) as folder:
        with recording_to(folder, events=True) as files, showing_progress() as progress:
            log = RunLog(loaded, files, progress)
            if live:
                trial = soaking.Soak(log, duration_s, seed, unannounced=unannounced)
                crashes = crash_test.CrashSettings(
                    scenario, folder, kills, restarts, budget or DAEMON_BUDGET_S
                )
                summary = asyncio.run(crash_test.soak_daemon(trial, crashes))
            else:
                load_kernels()
                summary = soaking.soak(
                    log, duration_s, effort, unannounced=unannounced, regret=regret
                )
            if (kept := bool(out or summary.faults)) and files:
                files.close(loaded, summary)
        if kept:
            err.print(
                f"Wrote {folder / REPORT_FILE}, with the recording and the summary beside it."
            )
        if summary.faults:
            again = ["rescheduler", "replay", scenario, "--events", str(folder / EVENTS_FILE)]
            err.print(f"To replay it: {shlex.join(again)} --work {work} --seed {seed}")
        finish(summary, as_json=as_json)


def _interrupt(*_: object) -> None:
    """Ends as Ctrl-C does, and only once, so that the processes that were started are stopped."""
    signal.signal(signal.SIGTERM, lambda *_: None)
    signal.raise_signal(signal.SIGINT)


@contextmanager
def _kept_on_failure(out: Path | None) -> Iterator[Path]:
    """The folder asked for, or else a temporary one, which stays only if the soak fails."""
    if out:
        yield out
        return
    folder = Path(tempfile.mkdtemp(prefix="rescheduler-soak-"))
    try:
        yield folder
    except (InputError, KeyboardInterrupt):
        shutil.rmtree(folder)
        raise
    shutil.rmtree(folder)
