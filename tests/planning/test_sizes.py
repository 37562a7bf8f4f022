from rescheduler.dispatch import Settings
from rescheduler.dispatch.state.area import Area
from rescheduler.planning import Budget, feasibility, whole_day
from tests.builders import DAY, line, scenario, train


def test_unmerged_trees_are_counted_as_if_they_were_built():
    area = scenario(line(), train("T", "W 08:00", "E", entry_speed_mps=10))
    (sizes,) = feasibility(area, whole_day(area), Budget(work=100), unmerged=True).trees
    unmerged = Area(area, Settings(merge_m=0, speed_class_mps=0))
    built = unmerged.timetable_tree(unmerged.calendar.day(DAY)[0])
    assert sizes.unmerged.total.nodes == len(built.graph.nodes) > 100 * sizes.graph_nodes
    assert sizes.unmerged.total.paths == built.count_paths()
