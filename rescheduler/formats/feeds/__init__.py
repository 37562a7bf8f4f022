"""Outside feeds as our events. `ADAPTERS` lists our own adapters, and users may name theirs."""

import inspect
import pkgutil
from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path

from rescheduler.formats.feeds.adapter import Adapter
from rescheduler.formats.feeds.digitraffic import DigitrafficTracking, DigitrafficTrains
from rescheduler.formats.feeds.gtfs_realtime import TripUpdates
from rescheduler.formats.feeds.names import Names, read_names
from rescheduler.formats.feeds.siri import EstimatedTimetable
from rescheduler.formats.feeds.train_describer import TrainDescriber
from rescheduler.railway.errors import InputError, unknown
from rescheduler.railway.scenario import Scenario

ENTRY_POINTS = "rescheduler.adapters"
ADAPTERS: dict[str, type[Adapter]] = {
    "digitraffic-tracking": DigitrafficTracking,
    "digitraffic-trains": DigitrafficTrains,
    "gtfs-realtime": TripUpdates,
    "network-rail-td": TrainDescriber,
    "siri-et": EstimatedTimetable,
}

__all__ = ["ADAPTERS", "Adapter", "Names", "adapter_class", "make_adapter", "read_names"]


def adapter_class(kind: str) -> type[Adapter]:
    """One of ours, an entry point's, or `module:Class`. Raises InputError."""
    if kind in ADAPTERS:
        return ADAPTERS[kind]
    installed = entry_points(group=ENTRY_POINTS)
    if kind not in installed.names and ":" not in kind:
        kinds = [*ADAPTERS, *sorted(installed.names)]
        raise InputError(f"{unknown('kind', kind, kinds)}; use {', '.join(kinds)} or module:Class")
    try:
        found = installed[kind].load() if kind in installed.names else pkgutil.resolve_name(kind)
    except Exception as error:  # importing runs the user's code
        raise InputError(f"the adapter {kind} cannot be imported: {error!r}") from None
    if not (isinstance(found, type) and issubclass(found, Adapter)):
        raise InputError(f"{kind} is not a subclass of rescheduler.Adapter")
    if inspect.isabstract(found):
        raise InputError(f"the adapter {kind} lacks {', '.join(sorted(found.__abstractmethods__))}")
    return found


def make_adapter(
    kind: str, scenario: Scenario, table: str | None, options: Mapping[str, object]
) -> Adapter:
    """`options` are the further arguments of its constructor. Raises InputError."""
    found = adapter_class(kind)
    names = read_names(scenario, Path(table) if table else None)
    try:
        inspect.signature(found).bind(scenario, names, **options)
    except TypeError as error:
        raise InputError(f"feeds: wrong settings for {kind}: {error}") from None
    return found(scenario, names, **options)
