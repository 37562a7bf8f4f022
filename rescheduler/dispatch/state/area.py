"""The area: all that no event changes."""

from functools import cached_property

import numpy as np

from rescheduler.dispatch.state.calendar import Calendar
from rescheduler.dispatch.state.settings import Settings
from rescheduler.dispatch.state.times import clock
from rescheduler.dispatch.state.workings import Working
from rescheduler.paths import Action, Itinerary, Tracks, TrackState, Tree, TreeCache, VisitKind
from rescheduler.paths.kernels.growth import earliest_starts
from rescheduler.railway.network import Network
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.track_names import TrackNames
from rescheduler.solver.graph import FOREVER, Records
from rescheduler.solver.problem import open_marks


class Area:
    def __init__(
        self, scenario: Scenario, settings: Settings, trees: TreeCache | None = None
    ) -> None:
        """`trees` are those of another area with the same layout and settings."""
        self.scenario, self.settings = scenario, settings
        self.layout, self.zone = scenario.layout, scenario.zone
        self.tracks = trees.tracks if trees else Tracks(Network(scenario.layout))
        self.names = TrackNames(self.tracks.network, scenario.trains)
        self.trees = trees or TreeCache(self.tracks, settings.detail)
        self.calendar = Calendar(scenario, self.tracks)

    def clock(self, time: int) -> str:
        return clock(time, self.zone)

    @cached_property
    def resource_names(self) -> list[str]:
        """What a dispatcher calls each section, and then each crossing."""
        names = self.tracks.names
        crossings = self.tracks.lockers[len(names) :]
        crossed = (self.names.crossing(names[one], names[other]) for one, other in crossings)
        return [*map(self.names.section, names), *crossed]

    @cached_property
    def resources_by_name(self) -> dict[str, int]:
        return {name: resource for resource, name in enumerate(self.resource_names)}

    def timetable_tree(self, working: Working) -> Tree | None:
        """The working's tree when nothing has happened."""
        itinerary = Itinerary(working.visits)
        enters = working.visits[0].kind is VisitKind.ENTRY
        speed = working.services[0].train.entry_speed_mps if enters else 0.0
        return self.trees.tree(itinerary, self.trees.legs(itinerary, {}), TrackState(1), speed)

    def due_times(self, working: Working) -> dict[int, int]:
        """When each arrival is due: as booked, or else when a lone train would come."""
        visits = [n for n, v in enumerate(working.visits) if n and v.kind is not VisitKind.PASS]
        due = {n: time for n in visits if (time := working.bookings[n].arrival) is not None}
        if len(due) < len(visits) and (tree := self.timetable_tree(working)):
            earliest = np.ascontiguousarray(booked_marks(working, tree)["earliest"])
            passed = earliest_starts(tree.graph.nodes, tree.graph.moves, earliest, 0, working.start)
            for visit in visits:
                due.setdefault(visit, int(passed[list(tree.marks_of(Action.ARRIVE, visit))].min()))
        return due


def booked_marks(working: Working, tree: Tree) -> Records:
    """The tree's marks with the timetable's one rule: no train leaves a stop early."""
    marks = open_marks(len(tree.marks))
    for visit, booking in enumerate(working.bookings[: len(tree.legs)]):
        stops = tree.legs[min(visit + 1, len(tree.legs) - 1)].first == visit + 1
        if stops and working.visits[visit].kind is VisitKind.STOP:
            departures = list(tree.marks_of(Action.DEPART, visit))
            marks["earliest"][departures] = booking.departure or -FOREVER
    return marks
