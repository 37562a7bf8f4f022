"""The closed loop: simulated trains report to a dispatcher, and follow its plans."""

from collections.abc import Callable

from rescheduler.railway.events import Event
from rescheduler.railway.plan import Plan
from rescheduler.simulation.engine.deadlock_watch import Supervisor
from rescheduler.simulation.engine.outcome import Outcome
from rescheduler.simulation.feed.describer import Feed
from rescheduler.simulation.runs.in_process import InProcessDispatcher
from rescheduler.simulation.script.script import Script

# Is told what is being done, and the share of it that is done.
Progress = Callable[[str, float], None]


def unwatched(task: str, share: float) -> None:
    """Shows no progress."""


def close_loop(
    script: Script,
    desk: InProcessDispatcher,
    progress: Progress = unwatched,
    exchange: Callable[[list[Event]], Plan | None] | None = None,
) -> Outcome:
    """Runs a script under the dispatcher. Simulated time stands still while it thinks.

    `exchange` stands between the feed and the desk, in place of handing each batch straight over.
    """

    def hand_over(batch: list[Event]) -> Plan | None:
        for event in batch:
            desk.take(event)
        return desk.settle()

    feed = Feed(script)
    supervisor = Supervisor(feed.world)
    while not desk.ledger.faults and (supervisor.goes_on() or feed.has_postscript):
        if plan := (exchange or hand_over)(feed.next_batch()):
            feed.follow(plan)
        progress("Simulating", supervisor.share_done)
    return supervisor.outcome(cut_short=bool(desk.ledger.faults))
