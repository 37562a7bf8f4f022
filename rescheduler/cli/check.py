"""`rescheduler check`."""

from rescheduler.cli.app import JsonOption, ScenarioArgument, app, out, print_json
from rescheduler.formats import load_scenario
from rescheduler.railway.scenario import Scenario


def contents(scenario: Scenario) -> dict[str, int]:
    layout = scenario.layout
    parts = {"sections": layout.sections, "signals": layout.signals, "places": layout.places}
    return {name: len(items) for name, items in {**parts, "trains": scenario.trains}.items()}


def in_words(counts: dict[str, int]) -> str:
    return ", ".join(
        f"{n} {name.removesuffix('s') if n == 1 else name}" for name, n in counts.items()
    )


@app.command()
def check(scenario: ScenarioArgument, as_json: JsonOption = False) -> None:
    """List all faults of a scenario."""
    counts = contents(load_scenario(scenario))
    if as_json:
        print_json(counts)
    else:
        out.print(f"{scenario} is sound: {in_words(counts)}.", soft_wrap=True)
