"""Trees and the locks on them, on track that is simple enough for paper and pencil."""

import numpy as np
import pytest

from rescheduler.paths import (
    Action,
    Detail,
    Dynamics,
    Itinerary,
    Tracks,
    TrackState,
    TreeCache,
    TreeTooLarge,
    Visit,
    VisitKind,
)
from rescheduler.paths.kernels.growth import earliest_starts
from rescheduler.railway.layout import Route, Signalling
from rescheduler.railway.network import Network
from rescheduler.solver import FOREVER
from tests.builders import UNIT, layout, line, loop
from tests.dispatch.railways import Desk, flyer, locks, sections, times

UNMERGED = Detail(0, 0)


class Trial:
    """A train of 100 m with rates of 1 m/s², from the first section named to the last."""

    def __init__(self, railway, *places, detail=Detail()):  # noqa: B008
        self.tracks = Tracks(Network(railway))
        self.trees = TreeCache(self.tracks, detail)
        kinds = [VisitKind.ENTRY, *[VisitKind.STOP] * (len(places) - 2), VisitKind.EXIT]
        numbers = [tuple(self.tracks.numbers[n] for n in place.split()) for place in places]
        visits = (Visit(k, n, Dynamics.of(UNIT)) for k, n in zip(kinds, numbers, strict=True))
        self.itinerary = Itinerary(tuple(visits))

    def tree(self, speed=20.0, **restrictions):
        limits = {self.tracks.numbers[name]: limit for name, limit in restrictions.items()}
        legs = self.trees.legs(self.itinerary, limits)
        return self.trees.tree(self.itinerary, legs, TrackState(1), speed)


def running_time(tree):
    earliest = np.full(len(tree.marks), -FOREVER)
    passed = earliest_starts(tree.graph.nodes, tree.graph.moves, earliest, 0, 0)
    return passed[list(tree.marks_of(Action.ARRIVE, len(tree.legs) - 1))].min()


def test_running_times():
    """2,500 m take 125 s. Starting from rest loses 10 s, and so does braking to a stop."""
    assert running_time(Trial(line(), "W", "E").tree()) == 125
    assert 135 <= running_time(Trial(line(), "W", "E").tree(0.0)) <= 136
    assert 145 <= running_time(Trial(loop(), "W", "P1 P2", "E").tree()) <= 147


def test_a_limit_binds_from_the_head_until_the_tail_has_cleared_it():
    assert 160 <= running_time(Trial(line(B={"max_speed_mps": 10}), "W", "E").tree()) <= 163


def test_merging_keeps_the_fastest_path_in_a_far_smaller_graph():
    merged = Trial(line(), "W", "C E").tree(0.0)
    whole = Trial(line(), "W", "C E", detail=UNMERGED).tree(0.0)
    assert running_time(merged) == running_time(whole)
    assert len(whole.graph.nodes) == len(whole.graph.moves) + 1
    assert 20 * len(merged.graph.nodes) < len(whole.graph.nodes)
    assert whole.count_paths() == whole.graph.nodes["final"].sum()


def test_a_tree_can_be_limited_in_size():
    with pytest.raises(TreeTooLarge):
        Trial(line(), "W", "E", detail=Detail(0, 0, most_moves=50)).tree()


def test_trees_are_shared_and_a_restriction_rebuilds_only_those_that_cross_it():
    trial = Trial(layout("W A E", "N B S", boundaries="W E N S"), "W", "E")
    assert trial.tree() is trial.tree() is trial.tree(B=5)
    assert running_time(trial.tree(A=5)) > running_time(trial.tree())


def test_there_is_no_tree_against_one_way_track():
    assert Trial(line(B={"one_way": True}), "E", "W").tree() is None


def test_a_ring_of_track_is_not_run_for_ever():
    ring = layout("W A B C E", "C D F A", signals="W> A> B> C> D> F>", boundaries="W E")
    assert running_time(Trial(ring, "W", "E").tree()) == 125


@pytest.mark.parametrize("detail", [Detail(), Detail(100, 1)])
def test_from_every_node_the_train_can_stop_without_taking_a_lock(detail):
    tree = Trial(loop(), "W", "P1 P2", "E", detail=detail).tree()
    nodes, moves = tree.graph.nodes, tree.graph.moves
    safe = nodes["waits"] | nodes["final"]
    for index in reversed(range(len(nodes))):
        for move in range(nodes[index]["first_move"], nodes[index]["end_move"]):
            assert moves[move]["head"] > index
            takes = tree.options[tree.drives["option"][move]].takes
            safe[index] |= not takes and safe[moves[move]["head"]]
    assert safe.all()


def blocking(locking):
    """One block of A and B, entered at 25 s after a flying entry at 60 s."""
    railway = line(signals="W> B> C>", signalling=Signalling(locking=locking))
    part = Desk(railway, flyer("T", "W 08:01", "E"))["T"]
    return locks(part, "A") + locks(part, "B")


def test_route_locking_frees_each_section_behind_the_tail():
    """The braking point is at 75 s, less 12 s. The tail clears at 115 s and 140 s, plus 3 s."""
    assert blocking("route") == [(63, 118), (63, 143)]


def test_block_locking_frees_the_sections_together():
    assert blocking("block") == [(63, 146), (63, 146)]


def test_both_rules_can_be_mixed():
    railway = line(signals="W> B>", C={"locking": "block"}, E={"locking": "block"})
    part = Desk(railway, flyer("T", "W 08:01", "E"))["T"]
    assert [locks(part, section)[0][1] for section in "ABCE"] == [118, 143, 196, 196]


def test_listed_routes_are_the_only_ones_and_the_cheaper_is_preferred():
    def way(*routes):
        listed = tuple(Route(p, "W>", ("A", p), cost) for p, cost in routes)
        return sections(Desk(loop(routes=listed), flyer("T", "W 08:01", "E"))["T"])[2]

    assert [way(("P2", 0)), way(("P1", 9), ("P2", 0)), way(("P1", 0), ("P2", 9))] == [
        "P2",
        "P2",
        "P1",
    ]


def test_two_stops_in_one_block():
    railway = line(signals="W>", stations={"One": "A", "Two": "C"})
    part = Desk(railway, flyer("T", "W 08:01", "One - -", "Two - -", "E"))["T"]
    assert [departure - arrival for arrival, departure in (times(part, 1), times(part, 2))] == [
        30,
        30,
    ]


def test_a_train_is_never_told_to_run_below_the_least_speed():
    tree = Trial(line(B={"min_speed_mps": 15}), "W", "E").tree()
    section = 2 * 2
    over = [
        section in option.during.steps[:2] and option.shape.min_speed_mps for option in tree.options
    ]
    chosen = np.array(over, bool)[tree.drives["option"]]
    assert chosen.any()
    assert tree.drives["cruise_mps"][chosen].min() >= 15
