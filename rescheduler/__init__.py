"""A real-time railway rescheduling daemon.

The names in `__all__` are the Python API, which docs/python.md describes. All else is internal.
They are imported on first use, so that the command line starts without loading the solver.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rescheduler.api import Rescheduler
    from rescheduler.formats import load_scenario
    from rescheduler.formats.feeds.adapter import Adapter
    from rescheduler.railway.errors import EventError, InputError
    from rescheduler.railway.events import (
        CallDelay,
        Delay,
        Event,
        Exit,
        HandOver,
        Heartbeat,
        Hold,
        Pin,
        PinLifted,
        Position,
        SectionClosed,
        SectionReopened,
        SpeedRestriction,
        StockChanged,
        StopReinstated,
        StopSkipped,
        TrainAdded,
        TrainCancelled,
        TrainLeft,
        TrainNamed,
        TrainReinstated,
        TrainShortened,
    )
    from rescheduler.railway.plan import (
        BrokenConnection,
        Closure,
        Held,
        Lock,
        Plan,
        PlannedCall,
        Restriction,
        Run,
        TrainPlan,
        Wait,
        Waypoint,
        Withdrawn,
    )
    from rescheduler.railway.scenario import Scenario
    from rescheduler.railway.timetable import Call, Train

__all__ = [
    "Adapter",
    "BrokenConnection",
    "Call",
    "CallDelay",
    "Closure",
    "Delay",
    "Event",
    "EventError",
    "Exit",
    "HandOver",
    "Heartbeat",
    "Held",
    "Hold",
    "InputError",
    "Lock",
    "Pin",
    "PinLifted",
    "Plan",
    "PlannedCall",
    "Position",
    "Rescheduler",
    "Restriction",
    "Run",
    "Scenario",
    "SectionClosed",
    "SectionReopened",
    "SpeedRestriction",
    "StockChanged",
    "StopReinstated",
    "StopSkipped",
    "Train",
    "TrainAdded",
    "TrainCancelled",
    "TrainLeft",
    "TrainNamed",
    "TrainPlan",
    "TrainReinstated",
    "TrainShortened",
    "Wait",
    "Waypoint",
    "Withdrawn",
    "load_scenario",
]

# The modules that define those names, the quickest to import first.
_HOMES = (
    "railway.errors",
    "railway.timetable",
    "railway.events",
    "railway.plan",
    "railway.scenario",
    "formats",
    "formats.feeds.adapter",
    "api",
)

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home in _HOMES if name in __all__ else ():
            if hasattr(module := import_module(f"{__name__}.{home}"), name):
                return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
