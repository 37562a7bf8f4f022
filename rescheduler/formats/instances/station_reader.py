"""Reads an in-station dispatching instance of Schutt and others (CP 2025) from a MiniZinc file."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Meta, Struct, structs

from rescheduler.formats.io.json_files import convert
from rescheduler.formats.io.text import faults_in, read_text
from rescheduler.railway.errors import InputError

Kind = Literal["pass", "origin", "vanish", "dest"]
Time = Annotated[int, Meta(ge=-(10**9), le=10**9)]
Length = Annotated[int, Meta(ge=0, le=10**9)]


class Block(NamedTuple):
    """A lock on an edge, in times from the train's start, as they are with no dwell.

    A dwell makes the lock longer if it is a `stop`, and later if it comes `after` the stop.
    """

    edge: int
    begin: int
    end: int
    stop: bool
    after: bool


class Route(NamedTuple):
    least_dwell: int
    duration: int
    blocks: tuple[Block, ...]


class Train(NamedTuple):
    """`numbers` are those of its routes in the file."""

    name: str
    kind: Kind
    earliest: int
    routes: tuple[Route, ...]
    numbers: tuple[int, ...]


class Station(NamedTuple):
    edges: int
    trains: list[Train]


class _Fields(Struct):
    nb_edges: Annotated[int, Meta(ge=1, le=10**6)]
    t_name: tuple[str, ...]
    t_routes: tuple[tuple[int, ...], ...]
    t_est: tuple[Time, ...]
    t_type: tuple[Kind, ...]
    r_dwell_min: tuple[Length, ...]
    r_dur_min: tuple[Length, ...]
    r_block_start: tuple[int, ...]
    r_block_end: tuple[int, ...]
    b_edge: tuple[int, ...]
    b_dur: tuple[Length, ...]
    b_start_offset: tuple[Time, ...]
    b_stop: tuple[bool, ...]


def read_station(path: Path) -> Station:
    """Raises InputError with the field and the cause of each fault."""
    text = read_text(path)
    with faults_in(path):
        fields = convert(dict(_assignments(text)), _Fields)
        if faults := list(_length_faults(fields)) or list(_index_faults(fields)):
            raise InputError(*faults)
    trains = []
    for name, kind, earliest, listed in zip(
        fields.t_name, fields.t_type, fields.t_est, fields.t_routes, strict=True
    ):
        numbers = tuple(sorted(set(listed)))
        routes = tuple(_route(fields, number - 1) for number in numbers)
        trains.append(Train(name, kind, earliest, routes, numbers))
    return Station(fields.nb_edges, trains)


def _assignments(text: str) -> Iterator[tuple[str, Any]]:
    text = re.sub(r'("[^"\n]*")|%.*', lambda match: match[1] or "", text)
    for name, value in re.findall(r'(\w+)\s*=\s*((?:"[^"\n]*"|[^;"]+)*+)(?:;|\Z)', text):
        if name in _Fields.__struct_fields__:
            if name == "t_type":
                value = re.sub(r"\w+", r'"\g<0>"', value)
            if name == "t_routes":
                value = value.replace("{", "[").replace("}", "]")
                value = re.sub(r"(\d{1,6})\.\.(\d{1,6})", _spelt_out, value)
            try:
                yield name, json.loads(re.sub(r",\s*\]\s*$", "]", value))
            except (ValueError, RecursionError):
                raise InputError(f"{name}: not a number or a list") from None


def _spelt_out(match: re.Match[str]) -> str:
    return str(list(range(int(match[1]), int(match[2]) + 1)))


def _length_faults(fields: _Fields) -> Iterator[str]:
    lists = structs.asdict(fields)
    for first in "t_name", "r_dwell_min", "b_edge":
        for name, values in lists.items():
            if name[:2] == first[:2] and len(values) != len(lists[first]):
                yield f"{name} has {len(values)} items, but {first} has {len(lists[first])}"


def _index_faults(fields: _Fields) -> Iterator[str]:
    for train, routes in enumerate(fields.t_routes, 1):
        if not routes or not all(1 <= route <= len(fields.r_dur_min) for route in routes):
            yield f"t_routes[{train}]: needs one or more of routes 1 to {len(fields.r_dur_min)}"
    for route, (first, last) in enumerate(
        zip(fields.r_block_start, fields.r_block_end, strict=True), 1
    ):
        if not 1 <= first <= last <= len(fields.b_edge):
            yield f"r_block_start[{route}]: there are no blocks {first} to {last}"
        elif re.search("10+1", "".join(str(int(stop)) for stop in fields.b_stop[first - 1 : last])):
            yield f"b_stop: route {route} stops in two places"
    for block, edge in enumerate(fields.b_edge, 1):
        if not 1 <= edge <= fields.nb_edges:
            yield f"b_edge[{block}]: there is no edge {edge}"


def _route(fields: _Fields, route: int) -> Route:
    blocks: list[Block] = []
    for index in range(fields.r_block_start[route] - 1, fields.r_block_end[route]):
        stop = fields.b_stop[index]
        begin = blocks[-1].end + fields.b_start_offset[index] if blocks else 0
        after = bool(blocks) and (blocks[-1].after or (blocks[-1].stop and not stop))
        blocks.append(
            Block(fields.b_edge[index] - 1, begin, begin + fields.b_dur[index], stop, after)
        )
    return Route(fields.r_dwell_min[route], fields.r_dur_min[route], tuple(blocks))
