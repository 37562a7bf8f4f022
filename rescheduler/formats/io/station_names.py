"""The names of stations and platforms, as maps and feeds vary them."""

import re
import unicodedata

# Words for a station, and for a platform, in the languages of most maps and feeds.
_STATION = r"(railway |rail |train )?station|stasjon|bahnhof|bf|bhf|gare( de| du| d)?|asema"
_PLATFORM = "platform|track|gleis|gl|bahnsteig|voie|quai|spoor|binario|v[ií]a|spor|spår|raide|tor"
_NUMBERED = re.compile(
    rf"[\s,(/-]*\b(?:{_PLATFORM})\.?\s*(\d{{1,3}}\s?[a-z]?)\)?$|^(\d{{1,3}}[a-z]?)$", re.IGNORECASE
)


def without_platform(name: str) -> tuple[str, str]:
    """`Weimar` and `3`, for `Weimar, Gleis 3`. Either may be empty."""
    found = _NUMBERED.search(name)
    return (name[: found.start()], found[1] or found[2]) if found else (name, "")


def natural_order(name: str) -> str:
    """A key that puts 2 before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(6), name)


def same_name(one: str, other: str) -> bool:
    """Case, accents and punctuation aside. A word may be shortened, as Hauptbahnhof is to Hbf."""
    ours, theirs = _words(one), _words(other)
    return len(ours) == len(theirs) > 0 and all(map(_same_word, ours, theirs))


def _words(name: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", (without_platform(name)[0] or name).casefold())
    words = re.findall(r"\w+", "".join(c for c in letters if not unicodedata.combining(c)))
    return re.sub(rf"\b({_STATION})\b", "", " ".join(words)).split() or words


def _same_word(one: str, other: str) -> bool:
    short, long = sorted((one, other), key=len)
    if short == long or not 1 < len(short) <= len(long) / 2 or not short.isalpha():
        return short == long
    return bool(re.match(".*".join(short), long))
