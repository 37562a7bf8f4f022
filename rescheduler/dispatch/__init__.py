"""What is true now, and when to replan. No socket, file or wall clock is used here.

`Dispatcher._draft` tells the whole story. `facts` keeps what events said, `admission` puts units
on the board, `tracking` brings each into line with the facts, `routing` fixes commitments and
has the solver do the rest, and `publishing` writes the plan.
"""

from rescheduler.dispatch.dispatcher import Dispatcher
from rescheduler.dispatch.formulation.solve import PlanError
from rescheduler.dispatch.rolling_day import plan_timetable, windows
from rescheduler.dispatch.state.settings import Settings
from rescheduler.dispatch.warmup import compile_kernels
from rescheduler.railway.facts import Facts

__all__ = [
    "Dispatcher",
    "Facts",
    "PlanError",
    "Settings",
    "compile_kernels",
    "plan_timetable",
    "windows",
]
