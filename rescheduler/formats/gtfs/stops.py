"""Which of our places a feed's stop is, by where it lies and what it is called."""

import re
import unicodedata
from collections.abc import Iterable

from rescheduler.formats.gtfs.feed import Stop
from rescheduler.formats.io.geography import offset_m
from rescheduler.railway.layout import Place

# A stop is a place if it lies this near, or that near and has its name.
NEAR_M, NAMESAKE_M = 250, 1000


def matching(stop: Stop, places: Iterable[Place]) -> list[Place]:
    """The places that a stop may be, the likeliest first. A station on two levels is two."""
    found = []
    for place in places:
        named = stop.id == place.id or any(same_name(stop.name, n) for n in (place.id, place.name))
        if stop.location is None or place.location is None:
            if named:
                found.append((False, 0.0, place))
        elif (away_m := abs(offset_m(place.location, stop.location))) < (
            NAMESAKE_M if named else NEAR_M
        ):
            found.append((not named, away_m, place))
    return [place for *_, place in sorted(found, key=lambda item: item[:2])]


def same_name(one: str, other: str) -> bool:
    """Case, accents and punctuation aside. A word may be shortened, as Hauptbahnhof is to Hbf."""
    ours, theirs = _words(one), _words(other)
    return len(ours) == len(theirs) > 0 and all(map(_same_word, ours, theirs))


def _words(name: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", name.casefold())
    return re.findall(r"\w+", "".join(c for c in letters if not unicodedata.combining(c)))


def _same_word(one: str, other: str) -> bool:
    short, long = sorted((one, other), key=len)
    if short == long or not 1 < len(short) <= len(long) / 2 or not short.isalpha():
        return short == long
    return bool(re.match(".*".join(short), long))
