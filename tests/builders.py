"""Small layouts and trains, written in a line or two.

W ── A ─┬─ P1 ─┬─ B ── E
        └─ P2 ─┘

loop = layout(
    "W A P1 B E", "A P2 B",                      # runs of track, each in its forward direction
    signals="W> P1<> P2<> <E",                   # > at the forward end, < at the backward end
    boundaries="W E",                            # each a place with one track, "1"
    stations={"Mid": "P1 P2"},                   # tracks "1", "2", ...
    A={"length_m": 50},                          # any field of a section, or of the layout
)
scenario(loop, train("T1", "W 08:00", "Mid/1 08:02 08:03", "E 08:05", priority=2))
"""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

from rescheduler.formats.io.cells import clock
from rescheduler.railway.layout import Layout, Place, Section, Signal, Track, TrainType
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import Call, Train

START = datetime(2026, 3, 2, 8, tzinfo=UTC)
DAY = START.date()
UNIT = TrainType("unit", length_m=100, max_speed_mps=20, acceleration_mps2=1, braking_mps2=1)
LONG = TrainType("long", length_m=700, max_speed_mps=20, acceleration_mps2=0.25, braking_mps2=0.5)


def at(time):
    """The instant of a clock time on the first day, or of seconds after the start."""
    if isinstance(time, str):
        return START.replace(hour=0) + timedelta(seconds=clock(time))
    return START + timedelta(seconds=time)


def layout(*runs, signals="", boundaries="", stations=None, length_m=500, speed_mps=20, **fields):
    """See above. In `stations`, `P1:150` is a platform of 150 m; in `boundaries`, `W=W1,W2`."""
    following = {name: [] for run in runs for name in run.split()}
    for run in runs:
        for name, onward in pairwise(run.split()):
            following[name].append(onward)
    plain = {"length_m": length_m, "max_speed_mps": speed_mps}
    sections = tuple(
        Section(name, **{**plain, "next": tuple(onward), **fields.pop(name, {})})
        for name, onward in following.items()
    )
    places = [
        _place(word.split("=")[0], word.split("=")[-1].split(","), boundary=True)
        for word in boundaries.split()
    ]
    places += [_place(name, tracks.split()) for name, tracks in (stations or {}).items()]
    defaults = {
        "version": 1,
        "area": "test",
        "time_zone": "UTC",
        "start": START.replace(tzinfo=None),
        "train_types": (UNIT, LONG),
        "signals": tuple(signal for word in signals.split() for signal in _signals(word)),
    }
    return Layout(sections=sections, places=tuple(places), **defaults | fields)


def _signals(word):
    section = word.strip("<>")
    if ">" in word:
        yield Signal(f"{section}>", section, "forward")
    if "<" in word:
        yield Signal(f"<{section}", section, "backward")


def _place(name, words, boundary=False):
    tracks = []
    for number, word in enumerate(words, start=1):
        section, _, length = word.partition(":")
        tracks.append(Track(str(number), section, float(length) if length else None))
    return Place(name, tuple(tracks), boundary)


def call(text, **fields):
    """`Mid/1 08:02 08:03` stops at track 1, for 30 s or more; `-` is no time. `Mid` passes."""
    where, *words = text.split()
    place, _, track = where.partition("/")
    times = [None if word == "-" else clock(word) for word in words]
    if len(times) == 2:
        given = {"arrival_s": times[0], "departure_s": times[1], "stop": True, "min_dwell_s": 30}
    else:
        given = {"departure_s": times[0] if times else None}
    return Call(place, track or None, **given | fields)


def train(name, *calls, type="unit", **fields):
    """Calls are `Call`s, or text for `call`. One time at the last call is its arrival."""
    *earlier, last = calls
    if isinstance(last, str) and len(words := last.split()) == 2:
        last = call(words[0], arrival_s=clock(words[1]))
    built = tuple(call(item) if isinstance(item, str) else item for item in (*earlier, last))
    return Train(name, type, built, **fields)


def scenario(layout, *trains):
    return Scenario(layout, trains)


def line(**fields):
    """W ── A ── B ── C ── E, with a signal at the forward end of all but E."""
    return layout("W A B C E", **{"signals": "W> A> B> C>", "boundaries": "W E"} | fields)


def loop(**fields):
    """The single line with the station Mid, as drawn above, signalled both ways."""
    given = {"signals": "W> P1<> P2<> <E", "boundaries": "W E", "stations": {"Mid": "P1 P2"}}
    return layout("W A P1 B E", "A P2 B", **given | fields)


def terminus(**fields):
    """W ── A ── P1 or P2, the dead-end platforms of the station End."""
    given = {"signals": "W> <P1 <P2", "boundaries": "W", "stations": {"End": "P1 P2"}}
    return layout("W A P1", "A P2", **given | fields)
