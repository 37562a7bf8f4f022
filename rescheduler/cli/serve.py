"""`rescheduler serve`."""

from pathlib import Path
from typing import Annotated

import typer

from rescheduler.cli.app import ScenarioArgument, app


@app.command()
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
) -> None:
    """Run the daemon: events in over MQTT, revised plans out."""
    # Imported here, so that other commands start without them.
    from rescheduler.daemon import process
    from rescheduler.daemon.config import load_config
    from rescheduler.formats import load_scenario

    settings = load_config(
        config, broker_url=broker, budget_s=budget, clock=clock, state=state, http_port=http_port
    )
    process.serve(load_scenario(scenario), settings)
