"""`rescheduler serve`."""

import signal
from pathlib import Path
from typing import Annotated

import typer

from rescheduler.cli.common import ScenarioArgument


def serve(
    scenario: ScenarioArgument,
    broker: Annotated[
        str | None,
        typer.Option(metavar="URL", help="The MQTT broker.", show_default="mqtt://127.0.0.1:1883"),
    ] = None,
    budget: Annotated[
        float | None,
        typer.Option(help="Seconds from an event's arrival to its plan.", show_default="1.0"),
    ] = None,
    clock: Annotated[
        str | None,
        typer.Option(
            metavar="wall|feed",
            help="Go by this machine's time, or by the events' from the scenario's start.",
            show_default="wall",
        ),
    ] = None,
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep a journal here, and go on from it.")
    ] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Settings, in TOML.")] = None,
    http_port: Annotated[
        int | None, typer.Option(help="For health and metrics; 0 takes any free one.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Log as JSON at a terminal too.")] = False,
) -> None:
    """Run the daemon: events in over MQTT, revised plans out. SIGHUP reloads the scenario."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # The files that it asks for are yet to be read.
    from rescheduler.daemon import process
    from rescheduler.daemon.runtime.config import load_config

    settings = load_config(
        config,
        broker_url=broker,
        budget_s=budget,
        clock=clock,
        state=state,
        http_port=http_port,
        log_format="json" if as_json else None,
    )
    process.serve(scenario, settings)
