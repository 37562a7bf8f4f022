"""A track diagram for a layout with no coordinates: a column for each section along the line."""

from collections import defaultdict, deque
from graphlib import CycleError, TopologicalSorter

from rescheduler.railway.network import Network, Step

Point = tuple[float, float]
Polyline = tuple[Point, ...]
Drawing = tuple[Polyline, ...]

COLUMN, ROW = 100, 40
JOINT = 15  # what a section leaves free at each end for the link to its neighbour


def schematic(network: Network) -> dict[str, Drawing]:
    steps = _rightwards(network)
    right = {
        name: [onward.section for onward in network.linked(step) if steps[onward.section] == onward]
        for name, step in steps.items()
    }
    columns = _columns(right)
    ends: dict[Step, Point] = {}
    for name, (last_column, row) in _places(right, columns).items():
        ends[steps[name].reversed()] = COLUMN * columns[name] + JOINT, ROW * row
        ends[steps[name]] = COLUMN * (last_column + 1) - JOINT, ROW * row
    return {name: _drawing(network, name, ends) for name in network.sections}


def _rightwards(network: Network) -> dict[str, Step]:
    """For each section, the direction that is drawn from left to right."""
    steps: dict[str, Step] = {}
    for name in network.sections:
        waiting = deque([Step(name, True)])
        while waiting:
            step = waiting.popleft()
            if step.section not in steps:
                steps[step.section] = step
                waiting += network.linked(step)
                waiting += (behind.reversed() for behind in network.linked(step.reversed()))
    return steps


def _columns(right: dict[str, list[str]]) -> dict[str, int]:
    """Each section as far left as it can be, in order from the left. Cuts the rings in `right`."""
    while True:
        try:
            order = list(TopologicalSorter(right).static_order())[::-1]
            break
        except CycleError as error:
            later, earlier, *_ = error.args[1]
            right[earlier].remove(later)
    columns = dict.fromkeys(order, 0)
    for name in order:
        for onward in right[name]:
            columns[onward] = max(columns[onward], columns[name] + 1)
    return columns


def _places(right: dict[str, list[str]], columns: dict[str, int]) -> dict[str, tuple[int, int]]:
    """Each section's last column and its row. A run of track keeps to one row."""
    places: dict[str, tuple[int, int]] = {}
    taken: dict[int, set[int]] = defaultdict(set)
    last = {name: min(map(columns.__getitem__, right[name]), default=0) - 1 for name in right}
    for name in sorted(right, key=columns.__getitem__):
        if name in places:
            continue
        run = [name]
        while free := [onward for onward in right[run[-1]] if onward not in places]:
            run.append(min(free, key=columns.__getitem__))
        span = range(columns[name], max(columns[run[-1]], last[run[-1]]) + 1)
        row = next(row for row in range(len(right)) if taken[row].isdisjoint(span))
        taken[row].update(span)
        places |= {part: (max(columns[part], last[part]), row) for part in run}
    return places


def _drawing(network: Network, name: str, ends: dict[Step, Point]) -> Drawing:
    forward = Step(name, True)
    backward = forward.reversed()
    return tuple(
        (before, ends[backward], ends[forward], after)
        for before in _joints(network, backward, ends)
        for after in _joints(network, forward, ends)
    )


def _joints(network: Network, step: Step, ends: dict[Step, Point]) -> list[Point]:
    """Where a section meets each neighbour. A switch reaches right up to its branches."""
    own, links = ends[step], network.linked(step)
    joints = []
    for onward in links:
        other, is_switch = ends[onward.reversed()], len(network.linked(onward.reversed())) > 1
        if is_switch == (len(links) > 1):
            joints.append(((own[0] + other[0]) / 2, (own[1] + other[1]) / 2))
        else:
            joints.append(own if is_switch else other)
    return joints or [own]
