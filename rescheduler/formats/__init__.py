"""Files and feeds in, our types out. An adapter for a new feed goes in `feeds`."""

from rescheduler.formats.native.events import decode_event, read_events, write_events
from rescheduler.formats.native.plans import read_plan
from rescheduler.formats.native.scenario import load_scenario, scenario_folder, write_scenario

__all__ = [
    "decode_event",
    "load_scenario",
    "read_events",
    "read_plan",
    "scenario_folder",
    "write_events",
    "write_scenario",
]
