"""A layout with its timetable."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from msgspec import Struct

from rescheduler.railway.layout import Layout
from rescheduler.railway.timetable import Train


class Scenario(Struct, frozen=True):
    """All that is known of an area before any event."""

    layout: Layout
    trains: tuple[Train, ...]

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.layout.time_zone)

    @property
    def start(self) -> datetime:
        return self.layout.start.replace(tzinfo=self.zone).astimezone(UTC)
