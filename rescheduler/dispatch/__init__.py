"""What is true now, and when to replan. It uses no socket and no file.

The time of day is always passed in. A monotonic clock is read, but only to keep to a deadline.
`pipeline` tells the whole story, and docs/architecture.md draws it.
"""

from rescheduler.dispatch.dispatcher import Dispatcher
from rescheduler.dispatch.faults import PlanError
from rescheduler.dispatch.formulation.costs import HELD_COST
from rescheduler.dispatch.formulation.dependencies import Dependencies
from rescheduler.dispatch.formulation.operations import Dependency, Operation
from rescheduler.dispatch.formulation.solve import REPAIR_WORK
from rescheduler.dispatch.hand_over.boundaries import Neighbour, check_neighbours
from rescheduler.dispatch.hand_over.link import Link
from rescheduler.dispatch.offline import OfflineProblem
from rescheduler.dispatch.reloading.changeover import Carried, Changeover
from rescheduler.dispatch.rolling_day import WARM_UP_S, plan_timetable, windows
from rescheduler.dispatch.state.area import Area
from rescheduler.dispatch.state.calendar import clock_span
from rescheduler.dispatch.state.settings import Settings
from rescheduler.dispatch.state.times import stamp
from rescheduler.dispatch.state.traffic import Traffic
from rescheduler.dispatch.state.trajectory import BlockingTime
from rescheduler.dispatch.state.unit import Unit
from rescheduler.dispatch.state.workings import Service, Working, working
from rescheduler.dispatch.warmup import compile_kernels
from rescheduler.railway.facts import Facts

__all__ = [
    "HELD_COST",
    "REPAIR_WORK",
    "WARM_UP_S",
    "Area",
    "BlockingTime",
    "Carried",
    "Changeover",
    "Dependencies",
    "Dependency",
    "Dispatcher",
    "Facts",
    "Link",
    "Neighbour",
    "OfflineProblem",
    "Operation",
    "PlanError",
    "Service",
    "Settings",
    "Traffic",
    "Unit",
    "Working",
    "check_neighbours",
    "clock_span",
    "compile_kernels",
    "plan_timetable",
    "stamp",
    "windows",
    "working",
]
