"""What the daemon publishes besides plans, and the what-if request."""

import datetime as dt
from typing import Literal

from msgspec import Struct, field

from rescheduler.railway.plan import Plan

STATUS_VERSION = 1

State = Literal["starting", "ready", "degraded", "offline"]
ReloadState = Literal["loading", "done", "failed"]


class Counts(Struct):
    """Since the daemon started. `passed_over` are feed messages with no news of this area."""

    accepted: int = 0
    rejected: int = 0
    repeated: int = 0
    passed_over: int = 0


class Reload(Struct, frozen=True):
    """The latest reload, or a start with a changed scenario. `done` counts those of this run.

    `faults` are why it changed nothing. `dropped` is what no longer fitted, and is forgotten.
    """

    state: ReloadState
    time: dt.datetime
    done: int
    faults: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()


class Status(Struct, frozen=True, kw_only=True):
    """The heartbeat. `time` is the wall clock's; `clock` is the time that plans go by.

    `settled` says that all events received are applied, and any plan that they need is published.
    `unknown_fields` counts, by name, the fields of events that were ignored.
    `warnings` are of the neighbouring areas, and do not make the state degraded.
    The last will is written in advance, so it has only `area` and `state` filled in.
    """

    version: int = STATUS_VERSION
    area: str
    state: State
    reason: str | None = None
    time: dt.datetime | None = None
    clock: dt.datetime | None = None
    seq: int | None = None
    feed_age_s: float | None = None
    queued: int = 0
    settled: bool = False
    counts: Counts | None = None
    unknown_fields: dict[str, int] = field(default_factory=dict)
    reload: Reload | None = None
    warnings: tuple[str, ...] = ()


class Rejection(Struct, frozen=True):
    """A refused message: why, where it came from, its id if known, and how it begins."""

    time: dt.datetime
    reason: str
    topic: str
    id: str | None
    payload: str


class Answer(Struct, frozen=True):
    """The reply to a what-if request: a plan and its cost beside the present one, or an error."""

    id: str
    cost: int | None = None
    present_cost: int | None = None
    plan: Plan | None = None
    error: str | None = None
