"""The cases of `tests/cases`, with what their layouts could not say at first."""

import random

from msgspec.structs import replace

from rescheduler.dispatch import Dispatcher, Settings
from rescheduler.formats import load_scenario, read_events
from rescheduler.formats.native.consistency import timetable_faults
from rescheduler.railway.layout import SpeedLimit, Traction
from rescheduler.railway.network import Network
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.replay import load_recording, replay
from rescheduler.solver import Limits
from tests.cli.commands import ROOT

CASES = ROOT / "tests" / "cases"
LOCOMOTIVE = Traction(400, ((0, 240), (10, 240), (20, 120), (40, 60)), (5, 0.1, 0.01))


def changed(area, **by_id):
    """The scenario with other fields for some of its sections, signals and train types."""
    parts = {
        name: tuple(replace(item, **by_id.get(item.id, {})) for item in getattr(area.layout, name))
        for name in ("sections", "signals", "train_types")
    }
    return replace(area, layout=replace(area.layout, **parts))


def case(name, **by_id):
    return changed(load_scenario(CASES / name), **by_id)


def events_of(name):
    return read_events(CASES / name / "events.jsonl")


def planned(area, events=()):
    """The plan after the events. The dispatcher has verified it."""
    dispatcher = Dispatcher(area, Settings(expect_positions=False))
    for event in events:
        dispatcher.apply(event)
    return dispatcher.replan(Limits(work=2000))


def simulated(area, events_file):
    """Each policy's delay by train, from a run with no fault."""
    recording = load_recording(area, events_file)
    summary = replay(recording, SolveBudget(work=100), RunLog(recording.scenario))
    assert (summary.faults, summary.rejected) == ((), 0)
    assert [score.held for score in summary.scores] == [0, 0, 0]
    return [{train.id: train.delay_s for train in score.trains} for score in summary.scores]


def in_detail(area, seed):
    """With overlaps, limits by direction and type, hills, and a platform barred to one type."""
    chance, network = random.Random(seed), Network(area.layout)
    kinds, changes = list(network.train_types), {}
    for step, signal in network.signals.items():
        beyond = network.following(step)
        if len(beyond) == 1 and network.sections[beyond[0].section].length_m < 600:
            changes[signal.id] = {"overlap": (beyond[0].section,)}
    for name, section in network.sections.items():
        if chance.random() < 0.4:
            whom = chance.choice([{"direction": "backward"}, {"trains": (chance.choice(kinds),)}])
            speed_mps = max(0.7 * section.max_speed_mps, section.min_speed_mps)
            changes.setdefault(name, {})["limits"] = (SpeedLimit(speed_mps, **whom),)
        changes.setdefault(name, {})["gradient_permille"] = chance.choice([0, 0, 4, -9, 25])
    changes[chance.choice(kinds)] = {"traction": LOCOMOTIVE}
    area = changed(area, **changes)
    tracks = [track for place in area.layout.places for track in place.tracks if not place.boundary]
    barred = changed(
        area, **{chance.choice(tracks).section: {"barred_to": (chance.choice(kinds),)}}
    )
    return area if timetable_faults(barred) else barred
