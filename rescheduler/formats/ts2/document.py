"""The parts of a TS2 simulation file (format 0.7) that we read."""

import json
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct, field

from rescheduler.formats.io.json_files import convert, read_json
from rescheduler.railway.errors import InputError
from rescheduler.railway.layout import Amount, Band, Positive

VERSION = "0.7"
LINES = ("LineItem", "InvisibleLinkItem")
POINTS = "PointsItem"
SIGNAL = "SignalItem"
BUFFER = "BUFFER"


class Record(Struct, rename="camel"):
    """TS2 writes its fields in camel case, and many that only the game needs."""


class Item(Record):
    """A piece of track, a signal or an ornament. Points give their ends relative to (x, y)."""

    kind: str = field(name="__type__")
    name: str | None = None
    previous_ti_id: str | None = None
    next_ti_id: str | None = None
    reverse_ti_id: str | None = None
    conflict_ti_id: str | None = None
    real_length: Amount = 0
    max_speed: Amount = 0
    place_code: str | None = None
    track_code: str | None = None
    signal_type: str = ""
    reverse: bool = False
    x: float = 0
    y: float = 0
    xf: float = 0
    yf: float = 0
    xn: float = 0
    yn: float = 0
    xr: float = 0
    yr: float = 0


class Route(Record):
    begin_signal: str
    end_signal: str
    directions: dict[str, int] = {}


class TrainType(Record):
    length: float
    max_speed: float
    std_accel: float
    std_braking: float


class Line(Record):
    place_code: str
    track_code: str | None = None
    must_stop: bool = False
    scheduled_arrival_time: str | None = None
    scheduled_departure_time: str | None = None


class Action(Record):
    action_code: str
    action_param: str | int | None = None


class Service(Record):
    lines: list[Line]
    post_actions: list[Action] = []

    @property
    def successor(self) -> str | None:
        named = (a.action_param for a in self.post_actions if a.action_code == "SET_SERVICE")
        return next((str(name) for name in named if name), None)

    @property
    def reverses(self) -> bool:
        return any(action.action_code == "REVERSE" for action in self.post_actions)


class Head(Record):
    track_item: str
    previous: str = field(name="previousTI")


class Unit(Record):
    """The stock that appears once, and then runs one service after another."""

    service_code: str
    train_type_code: str
    appear_time: str
    train_head: Head
    initial_speed: Amount = 0


class State(Record):
    aspect_name: str


class SignalType(Record):
    states: list[State] = []


class Aspect(Record):
    """Each action is where a speed applies, the speed, and perhaps for how long."""

    actions: list[list[float]] = []


class SignalLibrary(Record):
    signal_types: dict[str, SignalType] = {}
    signal_aspects: dict[str, Aspect] = {}

    def can_stop(self, kind: str) -> bool:
        """False for a distant signal, none of whose aspects stops a train."""
        states = self.signal_types.get(kind, SignalType()).states
        aspects = (self.signal_aspects.get(state.aspect_name, Aspect()) for state in states)
        speeds = [action[1] for aspect in aspects for action in aspect.actions if action[1:]]
        return not speeds or 0 in speeds


class Options(Record):
    default_max_speed: Positive
    current_time: str = "00:00:00"
    title: str = ""
    default_delay_at_entry: Any = None
    default_minimum_stop_time: Any = None


class Document(Record):
    options: Options
    track_items: dict[str, Item]
    train_types: dict[str, TrainType]
    services: dict[str, Service]
    trains: list[Unit]
    routes: dict[str, Route] = {}
    signal_library: SignalLibrary = field(default_factory=SignalLibrary)


def read_ts2(path: Path) -> Document:
    content = read_json(path)
    options = content.get("options") if isinstance(content, dict) else None
    if not isinstance(options, dict):
        raise InputError(f"{path}: not a TS2 simulation: it has no options")
    if (version := str(options.get("version", VERSION))) != VERSION:
        raise InputError(f"{path}: TS2 format {version} is not known; only {VERSION} is read")
    try:
        return msgspec.convert(content, Document, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: not a TS2 simulation: {error}") from None


def bands(option: Any) -> tuple[Band, ...]:
    """A distribution: a number, or a list of `[from, to, percent]`, perhaps written as text."""
    value = option or []
    if isinstance(value, str):
        try:
            value = json.loads(value.translate(str.maketrans("()", "[]")))
        except ValueError:
            raise InputError(f"options: {option!r} is not a number or a list of bands") from None
    rows = [[value, value, 100]] if isinstance(value, int | float) else value
    return tuple(Band(*row) for row in convert(rows, tuple[tuple[int, int, float], ...]))
