"""What the intake and the worker have in common."""

from typing import NamedTuple

from rescheduler.daemon.flow.inbox import Inbox
from rescheduler.daemon.flow.outbox import Outbox
from rescheduler.daemon.runtime.config import Config
from rescheduler.daemon.runtime.health import Health
from rescheduler.daemon.store.dedup import Deduplicator


class Shared(NamedTuple):
    """Each part is safe to use from any thread."""

    config: Config
    deduplicator: Deduplicator
    inbox: Inbox
    outbox: Outbox
    health: Health
