"""Outside feeds as our events. To add one, subclass `Adapter` and list it in `ADAPTERS`."""

from rescheduler.formats.feeds.adapter import Adapter
from rescheduler.formats.feeds.digitraffic import DigitrafficTracking, DigitrafficTrains
from rescheduler.formats.feeds.gtfs_realtime import TripUpdates
from rescheduler.formats.feeds.names import Names, read_names

ADAPTERS: dict[str, type[Adapter]] = {
    "digitraffic-tracking": DigitrafficTracking,
    "digitraffic-trains": DigitrafficTrains,
    "gtfs-realtime": TripUpdates,
}

__all__ = ["ADAPTERS", "Adapter", "Names", "read_names"]
