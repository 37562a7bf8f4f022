"""Least running times, from stand to stand, against those of TrainRuns.jl.

    python benchmarks/running_times.py DATA

Each train and path of `DATA/dynamics` becomes a scenario, with a section for each change of limit
or gradient and a signal about every 2 km. The time is that of the verified plan. A plan rounds each
move up to a second, so the run is also planned as one move, with no signals on the way.
"""

import argparse
import csv
import datetime as dt
from itertools import pairwise
from pathlib import Path

import numpy as np
import yaml
from msgspec.structs import replace

from rescheduler.dispatch import Dispatcher, Settings
from rescheduler.railway.layout import Layout, Place, Section, Signal, Track, Traction, TrainType
from rescheduler.railway.scenario import Scenario
from rescheduler.railway.timetable import Call, Train
from rescheduler.solver import Limits

BLOCK_M = 2000
GRAVITY_MPS2, KMH = 9.80665, 1 / 3.6
# That program's formulas count speed in 100 km/h, and assume a head wind and these braking rates.
SPEED = np.polynomial.Polynomial([0, 1 / (100 * KMH)])
AIRSPEED = SPEED + 0.15
BRAKING_MPS2 = {"freight": 0.225, "passenger": 0.375}


def train_type(path: Path) -> TrainType:
    document = yaml.safe_load(path.read_text("utf-8"))
    known = {vehicle["id"]: vehicle for vehicle in document["vehicles"]}
    vehicles = [known[name] for name in document["trains"][0]["formation"]]
    [engine] = (vehicle for vehicle in vehicles if "tractive_effort" in vehicle)
    driving_t = engine["mass_traction"]
    resistance = engine["base_resistance"] * driving_t
    resistance += engine.get("rolling_resistance", 0) * (engine["mass"] - driving_t)
    resistance += engine["air_resistance"] * engine["mass"] * AIRSPEED**2
    freight = any(vehicle["vehicle_type"] == "freight" for vehicle in vehicles)
    for car in (vehicle for vehicle in vehicles if vehicle is not engine):
        own = car["base_resistance"] + car.get("rolling_resistance", 0) * SPEED
        own += car["air_resistance"] * (SPEED if freight else AIRSPEED) ** 2
        resistance += own * (car["mass"] + car["load_limit"])
    empty_t = sum(vehicle["mass"] for vehicle in vehicles)
    traction = Traction(
        mass_t=empty_t + sum(vehicle.get("load_limit", 0) for vehicle in vehicles),
        effort_kn=tuple((kmh * KMH, newton / 1000) for kmh, newton in engine["tractive_effort"]),
        resistance_kn=tuple((resistance * GRAVITY_MPS2 / 1000).coef.tolist()),
        rotating_mass=sum(v["rotation_mass"] * v["mass"] for v in vehicles) / empty_t,
    )
    return TrainType(
        path.stem,
        sum(vehicle["length"] for vehicle in vehicles),
        min(vehicle["speed_limit"] for vehicle in vehicles) * KMH,
        acceleration_mps2=2,
        braking_mps2=-engine.get("a_braking", -BRAKING_MPS2["freight" if freight else "passenger"]),
        traction=traction,
    )


def scenario(data: Path, train: str, path: str) -> Scenario:
    kind = train_type(data / "dynamics" / "trains" / f"{train}.yaml")
    document = yaml.safe_load((data / "dynamics" / "paths" / f"{path}.yaml").read_text("utf-8"))
    rows = document["paths"][0]["characteristic_sections"]
    rows.insert(0, [rows[0][0] - kind.length_m, rows[0][1], 0])
    sections, signals, signal_m = [], [], -np.inf
    for n, ((start_m, kmh, gradient), (end_m, *_)) in enumerate(pairwise(rows)):
        before = (str(n - 1),) if n else ()
        own = {"previous": before, "gradient_permille": gradient}
        sections.append(Section(str(n), end_m - start_m, kmh * KMH, **own))
        if end_m >= signal_m + BLOCK_M:
            signals.append(Signal(str(n), str(n)))
            signal_m = end_m
    ends = {"A": sections[0], "B": sections[-1]}
    places = tuple(Place(name, (Track("1", section.id),)) for name, section in ends.items())
    start = dt.datetime.fromisoformat("2026-03-02T00:00")
    layout = Layout(1, path, "UTC", start, tuple(sections), places, (kind,), tuple(signals))
    return Scenario(layout, (Train("T", kind.id, (Call("A", departure_s=60), Call("B"))),))


def running_s(area: Scenario, *, one_move: bool = False) -> float:
    settings = Settings(expect_positions=False)
    if one_move:
        area = replace(area, layout=replace(area.layout, signals=area.layout.signals[:1]))
        settings = Settings(expect_positions=False, merge_m=1e6)
    plan = Dispatcher(area, settings).replan(Limits(work=100))
    first, last = plan.trains[0].calls
    return (last.arrival - first.departure).total_seconds()


def references(data: Path) -> dict[tuple[str, str], float]:
    with (data / "dynamics" / "running_times.csv").open() as file:
        return {(row["train"], row["path"]): float(row["seconds"]) for row in csv.DictReader(file)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data")
    data = parser.parse_args().data
    print("| Train | Path | TrainRuns.jl (s) | As planned | In one move |\n|---|---|---|---|---|")
    for (train, path), theirs_s in references(data).items():
        area = scenario(data, train, path)
        usual, single = (running_s(area, one_move=one) / theirs_s - 1 for one in (False, True))
        print(f"| {train} | {path} | {theirs_s} | {usual:+.1%} | {single:+.1%} |")


if __name__ == "__main__":
    main()
