"""The daemon's settings: from a TOML file, then the environment, then the command line."""

import math
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from rescheduler.daemon.mqtt.endpoint import Endpoint
from rescheduler.dispatch import Neighbour, Settings
from rescheduler.formats.feeds import adapter_class
from rescheduler.formats.io.json_files import convert
from rescheduler.formats.io.text import read_text
from rescheduler.railway.errors import InputError, unknown

CONFIG_VERSION = 1
PREFIX = "RESCHEDULER_"
TABLES = ("broker", "http", "log", "dispatch")
PATHS = ("state", "table", "static", "password_file", "ca_file", "cert_file", "key_file")
TOPIC_FILTER = re.compile(r"(([^+#/\0]*|\+)/)*([^+#/\0]*|\+|#)")

Clock = Literal["wall", "feed"]
Duration = Annotated[float, Meta(ge=0, le=1e6)]


class Table(Struct, frozen=True, forbid_unknown_fields=True):
    """A misspelt setting is a fault, since its default would silently take its place."""


class Http(Table, frozen=True):
    """Without a `port`, the usual one or else any free one. 0 is any free one."""

    enabled: bool = True
    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65_535)] | None = None


class Log(Table, frozen=True):
    """`auto` is text at a terminal, and JSON anywhere else."""

    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "json", "text"] = "auto"


class Feed(Table, frozen=True):
    """An adapter, its table of names, and its topics if they are not the adapter's usual ones.

    `static` and `areas` are settings of our own adapters, and `options` those of any other.
    """

    kind: str
    table: str | None = None
    topics: tuple[str, ...] = ()
    static: str | None = None
    areas: tuple[str, ...] = ()
    options: dict[str, Any] = {}

    @property
    def arguments(self) -> dict[str, Any]:
        named = {"static": self.static, "areas": self.areas}
        return {name: value for name, value in named.items() if value} | self.options

    def __post_init__(self) -> None:
        if not (adapter_class(self.kind).topics or self.topics):
            raise ValueError(f"{self.kind} has no usual topics, so it needs `topics`")
        for topic in self.topics:
            if not (topic and topic.isprintable() and TOPIC_FILTER.fullmatch(topic)):
                raise ValueError(f"{topic!r} is not an MQTT topic filter")


class Config(Table, frozen=True):
    """0 turns off `improve_s` and `feed_silence_s`, and lifts the limit of `journal_mb`."""

    version: Annotated[int, Meta(ge=1, le=CONFIG_VERSION)] = CONFIG_VERSION
    budget_s: Annotated[float, Meta(gt=0, le=3600)] = 1.0
    clock: Clock = "wall"
    state: str | None = None
    journal_mb: Annotated[float, Meta(ge=0, le=1e9)] = 512
    improve_s: Duration = 10
    heartbeat_s: Annotated[float, Meta(ge=0.1, le=3600)] = 5
    feed_silence_s: Duration = 120
    max_queued: Annotated[int, Meta(ge=1)] = 50_000
    broker: Endpoint = Endpoint()
    http: Http = Http()
    log: Log = Log()
    dispatch: Settings = Settings()
    feeds: tuple[Feed, ...] = ()
    neighbours: tuple[Neighbour, ...] = ()

    @property
    def settings(self) -> Settings:
        """The dispatcher's, with enough frozen to cover a whole budget."""
        freeze_s = max(self.dispatch.freeze_s, math.ceil(self.budget_s))
        return msgspec.structs.replace(self.dispatch, freeze_s=freeze_s)


def load_config(
    file: Path | None = None, environment: Mapping[str, str] = os.environ, **flags: object
) -> Config:
    """Raises InputError. `flags` are named as in the environment, like `broker_url`."""
    if file is None and environment.get(f"{PREFIX}CONFIG"):
        file = Path(environment[f"{PREFIX}CONFIG"])
    given = _read(file) if file else {}
    known = dict(_settings())
    for name, value in _from_environment(environment, known):
        _put(given, name, value)
    for name, value in flags.items():
        if value is not None:
            _put(given, name, _parsed(str(value), known[name], f"--{name.partition('_')[0]}"))
    config = _convert(given, "configuration")
    if config.feeds and not any(adapter_class(feed.kind).has_positions for feed in config.feeds):
        # Trains of which no position can come would all be taken for overdue.
        given.setdefault("dispatch", {}).setdefault("expect_positions", False)
        config = _convert(given, "configuration")
    config.broker.check()
    return config


def _read(file: Path) -> dict[str, Any]:
    text = read_text(file)
    try:
        given = tomllib.loads(text)
        repr(given)  # Python neither reads nor prints thousands of digits, but it reads hexadecimal
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{file}: not TOML: {error}") from None
    except ValueError:
        longest = max(re.finditer(r"[\da-fA-F_]+", text), key=lambda digits: len(digits[0]))
        line = text.count("\n", 0, longest.start()) + 1
        raise InputError(f"{file}, line {line}: the number has too many digits") from None
    if isinstance(version := given.get("version"), int) and version > CONFIG_VERSION:
        raise InputError(f"{file}: format version {version} is not known to this release")
    _convert(given, str(file))
    given = {name: value for name, value in given.items() if value != ""}
    for table in (given, given.get("broker", {}), *given.get("feeds", ())):
        for name in PATHS:
            if table.get(name):
                table[name] = str(file.parent / os.path.expanduser(str(table[name])))  # noqa: PTH111
    return given


def _convert(given: dict[str, Any], source: str) -> Config:
    try:
        return convert(given, Config)
    except InputError as error:
        raise InputError(*(f"{source}: {_redacted(fault)}" for fault in error.faults)) from None


def _redacted(fault: str) -> str:
    """A fault ends with the value found, which under `broker` may be a secret."""
    return re.sub(r" \((?!did you mean).*", "", fault) if fault.startswith("broker") else fault


def _settings() -> Iterator[tuple[str, Any]]:
    """The name and type of each setting that one value can give."""
    for field in msgspec.structs.fields(Config):
        if field.name in TABLES:
            for inner in msgspec.structs.fields(field.type):
                yield f"{field.name}_{inner.name}", inner.type
        elif field.name not in ("feeds", "neighbours", "version"):
            yield field.name, field.type


def _from_environment(
    environment: Mapping[str, str], known: dict[str, Any]
) -> Iterator[tuple[str, Any]]:
    for variable, text in environment.items():
        name = variable.removeprefix(PREFIX).lower()
        if not variable.startswith(PREFIX) or not text:
            continue
        if name in known:
            yield name, _parsed(text, known[name], variable)
        elif name.partition("_")[0] in TABLES:
            raise InputError(unknown("setting", variable, (PREFIX + n.upper() for n in known)))


def _parsed(text: str, kind: Any, source: str) -> Any:
    if kind in (str, str | None):
        return text
    try:
        return msgspec.convert(text, kind, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: {str(error).replace('`', '')}") from None


def _put(given: dict[str, Any], name: str, value: Any) -> None:
    table, _, inner = name.partition("_")
    if table in TABLES:
        given.setdefault(table, {})[inner] = value
    else:
        given[name] = value
