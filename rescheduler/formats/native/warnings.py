"""What a sound scenario may say, but probably does not mean."""

from collections.abc import Iterator
from typing import NamedTuple

from rescheduler.formats.io.notes import some
from rescheduler.railway.network import Network, Step
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import shared_day

FASTEST_MPS = 100
KMH_FACTOR = 3
# From here up, a round figure is far more often km/h than m/s.
ROUND_FROM_MPS, ROUND_TO = 60, 5


class Warned(NamedTuple):
    """A warning, and the sections at which a drawing shows it."""

    text: str
    sections: tuple[str, ...] = ()


def scenario_warnings(scenario: Scenario) -> list[Warned]:
    """The scenario must have no faults."""
    network = Network(scenario.layout)
    return [
        *_speeds(scenario),
        *_gradients(scenario),
        *_orphans(network),
        *_signals(network),
        *_unsignalled_directions(network),
        *_left_standing(scenario, network),
        *_expired(scenario),
    ]


def _speeds(scenario: Scenario) -> Iterator[Warned]:
    layout = scenario.layout
    for kind, field, items in (
        ("section", "max_speed_mps", layout.sections),
        ("train type", "max_speed_mps", layout.train_types),
        ("train", "entry_speed_mps", scenario.trains),
    ):
        owners: dict[float, list[str]] = {}
        for item in items:
            speed = getattr(item, field)
            if speed > FASTEST_MPS or (speed >= ROUND_FROM_MPS and speed % ROUND_TO == 0):
                owners.setdefault(speed, []).append(item.id)
        for speed, names in owners.items():
            yield Warned(
                f"{kind} {some(names)}: {field} {speed:g} is {speed * 3.6:.0f} km/h; "
                f"for {speed:g} km/h, write {speed / 3.6:.1f}"
                + (", or use max_speed_kmh" if field == "max_speed_mps" else ""),
                tuple(names) if kind == "section" else (),
            )


def _gradients(scenario: Scenario) -> Iterator[Warned]:
    layout = scenario.layout
    pulled = [(kind, kind.traction) for kind in layout.train_types if kind.traction]
    if not pulled and any(section.gradient_permille for section in layout.sections):
        yield Warned("gradients slow only train types that have 'traction', and none has")
    network = Network(layout)
    for kind, traction in pulled:
        if traction.effort_kn[-1][0] > KMH_FACTOR * kind.max_speed_mps:
            yield Warned(f"train type {kind.id}: the speeds of effort_kn look like km/h; write m/s")
        steep = [
            section.id
            for section in layout.sections
            if section.takes(kind)
            if network.allowed(Step(section.id, section.gradient_permille >= 0))
            if traction.level_mps2(0) <= traction.slope_mps2(abs(section.gradient_permille))
        ]
        if steep:
            text = (
                f"train type {kind.id} cannot start uphill on {some(steep)}, and is taken to creep"
            )
            yield Warned(text, tuple(steep))


def _orphans(network: Network) -> Iterator[Warned]:
    """Track that is joined to no other place, so that no train can run over it."""
    places: dict[str, set[str]] = {}
    for place in network.places.values():
        for track in place.tracks:
            places.setdefault(track.section, set()).add(place.id)
    parts = network.parts()
    for part in parts if len(parts) > 1 else ():
        if len({place for name in part for place in places.get(name, ())}) < 2:
            text = f"section {some(part)}: no link joins this track to the rest"
            yield Warned(text, tuple(part))


def _signals(network: Network) -> Iterator[Warned]:
    if not network.signals:
        yield Warned("the layout has no signals, so each train locks its whole way at once")
    boundaries = _boundary_sections(network)
    for step, signal in network.signals.items():
        if not network.linked(step) and step.section not in boundaries:
            text = (
                f"signal {signal.id} faces the buffers of {step.section}; is its direction right?"
            )
            yield Warned(text, (step.section,))
        elif not network.allowed(step):
            text = f"signal {signal.id} faces against one-way {step.section}, so no train sees it"
            yield Warned(text, (step.section,))


def _boundary_sections(network: Network) -> dict[str, list[str]]:
    """Each section at a boundary, with all those of that boundary."""
    groups = ([t.section for t in p.tracks] for p in network.places.values() if p.boundary)
    return {name: group for group in groups for name in group}


def _unsignalled_directions(network: Network) -> Iterator[Warned]:
    """Plain line that is signalled one way, and open to trains the other way too."""
    boundaries = _boundary_sections(network)
    for line in network.plain_lines():
        signalled = any(step in network.signals for step in line)
        opposed = any(step.reversed() in network.signals for step in line)
        if signalled or not opposed or not all(map(network.allowed, line)):
            continue
        # A dead end needs no signal, and neither does the only way out at a boundary.
        if network.linked(line[-1]) or _has_other_exit(network, line[-1], boundaries):
            names = [step.section for step in line]
            way = f"from {names[0]} to {names[-1]}"
            if len(names) == 1:
                way = f"{'forward' if line[0].forward else 'backward'} over {names[0]}"
            yield Warned(
                f"trains may run {way}, though every signal there faces the other way; "
                "add a signal, or set one_way",
                tuple(names),
            )


def _has_other_exit(network: Network, step: Step, boundaries: dict[str, list[str]]) -> bool:
    return any(network.exit(s) for s in boundaries.get(step.section, ()) if s != step.section)


def _left_standing(scenario: Scenario, network: Network) -> Iterator[Warned]:
    ending: dict[str, dict[str, None]] = {}
    for train in scenario.trains:
        place = train.calls[-1].place
        if not (network.places[place].boundary or train.becomes or train.joins):
            ending.setdefault(place, {})[train.id] = None
    for place, names in ending.items():
        yield Warned(
            f"train {some(list(names))}: it ends at {place} and forms nothing, so it is taken off "
            "the platform after its dwell; if it stays, give it 'becomes'",
            tuple(track.section for track in network.places[place].tracks),
        )


def _expired(scenario: Scenario) -> Iterator[Warned]:
    start = scenario.layout.start.date()
    running = {train.id for train in scenario.trains if shared_day(train, since=start)}
    if names := list(dict.fromkeys(t.id for t in scenario.trains if t.id not in running)):
        yield Warned(
            f"train {some(names)}: it runs on no date from the layout's start, {start}, on"
        )
