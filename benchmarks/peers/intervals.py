"""A station as optional intervals, with one no-overlap constraint for each edge.

Routes of one train share the interval of a block that they have in common. On some tiny instances
CP-SAT proves too high an optimum for this model. The benchmark reports any such bound.
"""

from collections import defaultdict
from itertools import pairwise
from pathlib import Path

from ortools.sat.python import cp_model

from peers import search
from rescheduler.formats.instances.station_reader import Block, Route, Station, Train, read_station


def solve(path: Path, deadline: float) -> dict:
    station = Model(read_station(path))
    solver, found = search(station.model, deadline)
    if found["cost"] is not None:
        found["answer"] = {
            name: [solver.value(value) for value in values]
            for name, values in station.answer.items()
        }
    return found


class Model:
    def __init__(self, station: Station) -> None:
        self.model = cp_model.CpModel()
        trains = station.trains
        self.opening = min(train.earliest for train in trains)
        longest = [max(map(_extent, train.routes)) for train in trains]
        self.horizon = max(train.earliest for train in trains) + sum(longest)
        self.forever = self.horizon + max(longest) + 1
        self.intervals = defaultdict(list)
        self.answer = {"wm_start": [], "wm_route": [], "wm_dwell": []}
        self.model.minimize(sum(self._add_train(train) for train in trains))
        for intervals in self.intervals.values():
            self.model.add_no_overlap(intervals)
        queues = defaultdict(list)
        starts = zip(trains, self.answer["wm_start"], strict=True)
        for train, start in sorted(starts, key=lambda pair: pair[0].earliest):
            if train.kind != "origin":
                queues[train.routes[0].blocks[0].edge].append(start)
        for queue in queues.values():
            for ahead, behind in pairwise(queue):
                self.model.add(ahead <= behind)

    def _add_train(self, train: Train) -> cp_model.IntVar:
        """Returns the train's delay."""
        model, span = self.model, self.forever - self.opening
        start, leave = (model.new_int_var(train.earliest, self.horizon, "") for _ in range(2))
        dwell, delay = (model.new_int_var(0, span, "") for _ in range(2))
        model.add(leave == start + dwell)
        chosen = [model.new_bool_var("") for _ in train.routes]
        model.add_exactly_one(chosen)

        def of_route(values):
            return cp_model.LinearExpr.weighted_sum(chosen, list(values))

        model.add(dwell >= of_route(route.least_dwell for route in train.routes))
        users = defaultdict(list)
        for route, literal in zip(train.routes, chosen, strict=True):
            if train.kind == "origin" or not any(block.stop for block in route.blocks):
                model.add(dwell == 0).only_enforce_if(literal)
            for block in route.blocks:
                users[block].append((route, literal))
        if train.kind == "vanish":
            model.add(dwell <= max(route.least_dwell for route in train.routes))
        for block, uses in users.items():
            self._add_block(train, block, uses, (start, dwell, leave))
        soonest = train.earliest + min(r.least_dwell + r.duration for r in train.routes)
        model.add(delay == leave + of_route(r.duration for r in train.routes) - soonest)
        self.answer["wm_start"].append(start)
        self.answer["wm_route"].append(of_route(train.numbers))
        self.answer["wm_dwell"].append(dwell)
        return delay

    def _add_block(self, train: Train, block: Block, uses: list, times: tuple) -> None:
        model, (start, dwell, leave) = self.model, times
        begin, size = (leave if block.after else start) + block.begin, block.end - block.begin
        end = (leave if block.after or block.stop else start) + block.end
        if not block.stop and size == 0:
            return
        present = uses[0][1]
        if len(uses) > 1:
            present = model.new_bool_var("")
            model.add(present == sum(literal for _, literal in uses))
        if block.stop and train.kind == "origin":
            begin, size = self.opening, end - self.opening
            may_be_empty = train.earliest + block.end <= self.opening
        elif block.stop and train.kind == "dest":
            end, size, may_be_empty = self.forever, self.forever - begin, False
        else:
            may_be_empty = size + min(route.least_dwell for route, _ in uses) == 0
            size = size + dwell if block.stop else size
        if may_be_empty:
            # An empty interval would still keep others from spanning it.
            used, present = present, model.new_bool_var("")
            model.add_implication(present, used)
            model.add(size <= 0).only_enforce_if([used, ~present])
        interval = model.new_optional_interval_var(begin, size, end, present, "")
        self.intervals[block.edge].append(interval)


def _extent(route: Route) -> int:
    ends = [route.duration, *(block.end for block in route.blocks)]
    return route.least_dwell + max(ends) - min(block.begin for block in route.blocks)
