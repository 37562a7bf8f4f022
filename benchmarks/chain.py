"""A made-up double-track line of like areas. The built-in `west` and `east` are a chain of two."""

import datetime as dt
from collections.abc import Iterator, Sequence

from rescheduler.railway.layout import Layout, Place, Section, Signal, Track, TrainType
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import HOUR_S, Call, Train

START = dt.datetime(2026, 3, 2, 8)  # noqa: DTZ001
CYCLE_S, HOURS = 1200, 3
STAGGER_S = 220  # between a train off the branch, and the like one from the area before
BLOCK_M, LINE_MPS, BRANCH_MPS, LOOP_MPS = 1200, 36, 20, 17
TYPES = (
    TrainType("express", 200, 36, 0.6, 0.7),
    TrainType("local", 120, 30, 0.8, 0.8),
    TrainType("freight", 400, 20, 0.2, 0.35),
)
# A kind's letter, priority, seconds to the station, at it and from it, and its minute in the cycle.
SERVICES = {
    "express": ("X", 4, 115, 60, 115, 1),
    "local": ("L", 2, 130, 60, 120, 3),
    "freight": ("F", 1, 150, 0, 120, 10),
}


def layout(area: str, station: str) -> Layout:
    """Down is eastwards. At each end of the station a branch joins, and crosses the far line."""
    sections, signals, letter = [], [], station[0]

    def add(name: str, length_m: int, speed_mps: int, *onward: str, crosses: str = "") -> None:
        following = tuple(letter + other for other in onward)
        crossed = (letter + crosses,) if crosses else ()
        sections.append(
            Section(letter + name, length_m, speed_mps, 0, following, (), True, crossed)
        )
        if onward and length_m > 100:
            signals.append(Signal(letter + name, letter + name))

    for line, other, main, loop, joins, leaves in ("D", "U", *"21NS"), ("U", "D", *"34SN"):
        add(f"{line}1", BLOCK_M, LINE_MPS, f"{line}2")
        add(f"{line}2", BLOCK_M, LINE_MPS, f"{line}3")
        add(f"{joins}1", BLOCK_M, BRANCH_MPS, f"{joins}2")
        add(f"{joins}2", 600, BRANCH_MPS, f"{line}3")
        add(f"{line}3", 100, LINE_MPS, f"P{main}", f"P{loop}")
        add(f"P{main}", 450, LINE_MPS, f"{line}4")
        add(f"P{loop}", 450, LOOP_MPS, f"{line}4")
        add(f"{line}4", 100, LINE_MPS, f"{line}5", f"{leaves}3")
        add(f"{line}5", BLOCK_M, LINE_MPS, f"{line}6")
        add(f"{line}6", BLOCK_M, LINE_MPS)
        add(f"{leaves}3", 100, BRANCH_MPS, f"{leaves}4", crosses=f"{other}3")
        add(f"{leaves}4", 500, BRANCH_MPS, f"{leaves}5")
        add(f"{leaves}5", BLOCK_M, BRANCH_MPS)
    ends = {
        "West": {"down": "D1", "up": "U6"},
        "East": {"down": "D6", "up": "U1"},
        f"{station} North": {"down": "N1", "up": "N5"},
        f"{station} South": {"down": "S5", "up": "S1"},
    }
    places = [
        Place(name, tuple(Track(way, letter + on) for way, on in tracks.items()), boundary=True)
        for name, tracks in ends.items()
    ]
    places.append(Place(station, tuple(Track(n, f"{letter}P{n}", 450) for n in "1234")))
    about = f"A made-up station, {station}, on a double-track line with two branches."
    return Layout(
        1,
        area,
        "UTC",
        START,
        tuple(sections),
        tuple(places),
        TYPES,
        tuple(signals),
        description=about,
    )


def trains(stations: Sequence[str], *, down: bool) -> Iterator[tuple[str, Train]]:
    """Expresses run the whole line. The others come off one branch, and take the next area's.

    So every area has the same trains, at much the same times after each express.
    """
    way = stations if down else stations[::-1]
    ends, branches = (
        ("West", "East")[:: 1 if down else -1],
        ("North", "South")[:: 1 if down else -1],
    )
    lag_s = sum(SERVICES["express"][2:5])
    for kind, (letter, priority, to_s, stop_s, from_s, minute) in SERVICES.items():
        through, number = kind == "express", 1 if down else 2
        top_mps = next(own.max_speed_mps for own in TYPES if own.id == kind)
        for cycle_s in range(0, HOURS * HOUR_S, CYCLE_S):
            for first in [0] if through else range(-1, len(way)):
                time = START.hour * HOUR_S + cycle_s + 60 * (minute + 5 * (not down))
                time += first * lag_s + first % 2 * STAGGER_S
                for index in range(len(way)) if through else (first, first + 1):
                    arrives, leaves, end = (
                        time + s for s in (to_s, to_s + stop_s, to_s + stop_s + from_s)
                    )
                    if 0 <= index < len(way):
                        station, joins = way[index], not through and index == first
                        track = ("12" if down else "43")[kind != "local"]
                        calls = (
                            Call(
                                f"{station} {branches[0]}" if joins else ends[0], departure_s=time
                            ),
                            Call(station, track, arrives, leaves, stop=True, min_dwell_s=30),
                            Call(
                                ends[1] if through or joins else f"{station} {branches[1]}",
                                arrival_s=end,
                            ),
                        )
                        speed_mps = min(top_mps, BRANCH_MPS if joins else LINE_MPS)
                        calls = calls if stop_s else calls[::2]
                        yield station, Train(f"{letter}{number}", kind, calls, priority, speed_mps)
                    time = end
                number += 2


def chain(stations: dict[str, str]) -> list[Scenario]:
    """The areas by name, from west to east, each with a station of its own first letter."""
    names = [*stations.values()]
    every = [*trains(names, down=True), *trains(names, down=False)]
    every.sort(key=lambda pair: pair[1].start_s)
    return [
        Scenario(layout(area, station), tuple(train for at, train in every if at == station))
        for area, station in stations.items()
    ]
