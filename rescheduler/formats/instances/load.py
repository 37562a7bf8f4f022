"""Benchmark instances of either kind, told apart by the file's ending."""

from pathlib import Path

from rescheduler.formats.instances.displib import DisplibProblem, Instance, read_displib
from rescheduler.formats.instances.station import StationProblem
from rescheduler.formats.instances.station_reader import Station, read_station


def read_instance(path: Path) -> Station | Instance:
    return read_station(path) if path.suffix.lower() == ".dzn" else read_displib(path)


def compile_instance(instance: Station | Instance) -> StationProblem | DisplibProblem:
    return StationProblem(instance) if isinstance(instance, Station) else DisplibProblem(instance)
