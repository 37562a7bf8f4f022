"""Which of our places a feed's stop is, by where it lies and what it is called."""

from collections.abc import Iterable

from rescheduler.formats.gtfs.feed import Stop
from rescheduler.formats.io.geography import offset_m
from rescheduler.formats.io.station_names import same_name
from rescheduler.railway.layout import Place

# A stop is a place if it lies this near, or that near and has its name.
NEAR_M, NAMESAKE_M = 250, 1000


def matching(stop: Stop, places: Iterable[Place]) -> list[Place]:
    """The places that a stop may be, the likeliest first. A station on two levels is two."""
    found = []
    for place in places:
        away_m: float = NEAR_M  # With no location, the name decides.
        if stop.location and place.location:
            away_m = abs(offset_m(place.location, stop.location))
        if away_m < NAMESAKE_M:
            names = place.id, place.name
            named = stop.id == place.id or any(same_name(stop.name, name) for name in names)
            if named or away_m < NEAR_M:
                found.append((not named, away_m, place))
    return [place for *_, place in sorted(found, key=lambda item: item[:2])]
