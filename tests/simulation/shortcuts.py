"""Short ways to run the simulator."""

from rescheduler.dispatch.state.times import seconds
from rescheduler.simulation.inputs.script import build_script
from rescheduler.simulation.results.scoring import ReferenceRuns
from tests.builders import START, layout, scenario


def references(track, *trains, events=(), hours=1, **options):
    return ReferenceRuns(build_script(scenario(track, *trains), hours * 3600, events, **options))


def ends(outcome):
    """When each train reached its end, in seconds from the start."""
    assert outcome.faults == []
    return {key.id: time - seconds(START) for key, time in outcome.ends.items()}


def two_loops(**fields):
    """
    W ── A ─┬─ P1 ─┬─ B ─┬─ Q1 ─┬─ C ── E
            └─ P2 ─┘     └─ Q2 ─┘
    """
    return layout(
        "W A P1 B Q1 C E",
        "A P2 B Q2 C",
        signals="W> P1<> P2<> Q1<> Q2<> <E",
        boundaries="W E",
        stations={"P": "P1 P2", "Q": "Q1 Q2"},
        **fields,
    )
