"""Other people's feeds, translated into our events."""

from rescheduler.formats.feeds.adapter import Adapter
from rescheduler.formats.feeds.digitraffic import Tracking, Trains
from rescheduler.formats.feeds.gtfs_realtime import TripUpdates
from rescheduler.formats.feeds.names import Names, read_names

ADAPTERS: dict[str, type[Adapter]] = {
    "digitraffic-tracking": Tracking,
    "digitraffic-trains": Trains,
    "gtfs-realtime": TripUpdates,
}

__all__ = ["ADAPTERS", "Adapter", "Names", "read_names"]
