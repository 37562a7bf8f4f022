"""What the intake and the worker have in common."""

from typing import NamedTuple

from rescheduler.daemon.backlog import Backlog
from rescheduler.daemon.config import Config
from rescheduler.daemon.health import Health
from rescheduler.daemon.ledger import Ledger
from rescheduler.daemon.outbox import Outbox


class Shared(NamedTuple):
    """Each part is safe to use from any thread."""

    config: Config
    ledger: Ledger
    backlog: Backlog
    outbox: Outbox
    health: Health
