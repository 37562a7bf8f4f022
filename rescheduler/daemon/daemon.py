"""The daemon as a whole.

    broker -> client -> intake -> deduplicator (journal) -> inbox -> worker (dispatcher, snapshot)
    broker <- client <- outbox <-------------------------------------/

The session replaces a client that has failed. The worker has a thread of its own, the journal
another, and the rest shares the event loop. Adapters for outside feeds are in `formats.feeds`.
"""

import asyncio
import datetime as dt
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

import structlog

from rescheduler.daemon.flow.inbox import Inbox
from rescheduler.daemon.flow.intake import Intake
from rescheduler.daemon.flow.outbox import EncodedPlan, Outbox, call_soon
from rescheduler.daemon.flow.reloader import Feeds, Reloader, make_feeds
from rescheduler.daemon.flow.session import Session
from rescheduler.daemon.flow.shared import Shared
from rescheduler.daemon.flow.worker import TRANSIENT_FAULT_S, Worker
from rescheduler.daemon.http import web
from rescheduler.daemon.http.metrics import Metrics
from rescheduler.daemon.mqtt.messages import State, Status
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.daemon.runtime.config import Config
from rescheduler.daemon.runtime.health import Health
from rescheduler.daemon.store.dedup import REMEMBERED_EVENTS, Deduplicator
from rescheduler.daemon.store.journal import Entry
from rescheduler.daemon.store.state_folder import Snapshot, StateFolder
from rescheduler.dispatch import check_neighbours
from rescheduler.railway.errors import InputError
from rescheduler.railway.scenario import Scenario
from rescheduler.view.live import LiveView

WATCH_S = 0.25
STUCK_S = 60.0
STOPPING_S = 3.0
MOST_WARNINGS = 100
WORKER_THREAD = "dispatcher"

log = structlog.get_logger()


class Daemon:
    """Make one inside an event loop, and `run` it once. Both can raise InputError.

    `read` gives the scenario anew for each `reload`.
    """

    def __init__(
        self, scenario: Scenario, config: Config, read: Callable[[], Scenario] | None = None
    ) -> None:
        self.scenario = scenario
        self.config = config
        self.http_url: str | None = None
        self._topics = Topics(scenario.layout.area)
        self._began = time.monotonic()
        self._ready = False
        self._stopping = asyncio.Event()
        loop = asyncio.get_running_loop()
        self._health = health = Health(lambda: call_soon(loop, self._session.status_changed.set))
        self.metrics = Metrics(self.status, health)
        self.view = LiveView(scenario, self.status)
        self._outbox = Outbox(self._topics, health, self._on_published, self._notice_readiness)
        self._inbox = Inbox()
        feeds = make_feeds(scenario, config)
        _check_topics(feeds, self._topics)
        check_neighbours(config.neighbours, scenario.layout)
        self._warnings: tuple[str, ...] = ()
        self._state_folder: StateFolder | None = None
        self._unapplied: list[Entry] = []
        snapshot, deduplicator = self._recover()
        self._outbox.sent_seq = snapshot.plan.seq if snapshot.plan else 0
        shared = Shared(config, deduplicator, self._inbox, self._outbox, health)
        self._worker = Worker(shared, scenario, snapshot, self._state_folder)
        self._reloader = Reloader(shared, scenario, feeds, read or (lambda: scenario))
        self._intake = Intake(shared, self._topics, self._reloader.feeds, self._now)
        self._session: Session = Session(
            shared, self._topics, self._intake, self.status, self._on_connect
        )

    async def run(self) -> None:
        """Serve until `stop`. Only a fault of our own ends it sooner."""
        try:
            async with web.serving(self, self.config.http) as self.http_url:
                area, broker = self.scenario.layout.area, repr(self.config.broker)
                log.info("starting", area=area, broker=broker, http=self.http_url)
                await self._serve()
        finally:
            self._intake.close()
            if self._state_folder:
                self._state_folder.close()
        log.info("stopped")

    def stop(self) -> None:
        self._stopping.set()

    def reload(self) -> None:
        """Ask for a reload. The status tells how it went."""
        self._reloader.asked.set()

    @property
    def published(self) -> EncodedPlan | None:
        return self._outbox.published

    def needs_restart(self) -> str | None:
        """Why, if planning has been stuck or failing for a minute."""
        failing_since = self._worker.failing_since
        if failing_since is not None and time.monotonic() - failing_since >= STUCK_S:
            return f"no plan could be made for {STUCK_S:g} s"
        return "the planning thread is stuck" if self._is_stuck() else None

    def _is_stuck(self) -> bool:
        since = self._worker.last_loop
        return since is not None and time.monotonic() - since >= STUCK_S + 2 * self.config.budget_s

    def status(self) -> Status:
        reason = "; ".join(self._health.faults().values())
        state: State = "degraded" if reason else "ready" if self._ready else "starting"
        seq, heard = self.published.plan.seq if self.published else None, self._health.last_heard
        caught_up = self._worker.settled == self._inbox.received and seq == self._worker.seq
        return Status(
            area=self.scenario.layout.area,
            state=state,
            reason=reason or None,
            time=dt.datetime.now(dt.UTC),
            clock=self._now(),
            seq=seq,
            feed_age_s=None if heard is None else round(time.monotonic() - heard, 1),
            queued=len(self._inbox),
            settled=caught_up and not self._intake.busy,
            counts=self._health.counts(),
            unknown_fields=dict(self._intake.ignored.counts),
            reload=self._reloader.latest,
            warnings=self._warnings,
        )

    def _now(self) -> dt.datetime:
        return dt.datetime.now(dt.UTC) if self.config.clock == "wall" else self._worker.now

    def _recover(self) -> tuple[Snapshot, Deduplicator]:
        config = self.config
        start = self._now() if config.clock == "wall" else self.scenario.start
        first = Snapshot(0, start, config.settings)
        if config.state is None:
            return first, Deduplicator()
        folder = Path(config.state)
        self._state_folder = state = StateFolder(
            folder, self.scenario.layout, config.clock, first, config.journal_mb
        )
        latest = state.latest(REMEMBERED_EVENTS)
        self._unapplied = [entry for entry in latest if entry.number > state.snapshot.number]
        log.info("state opened", folder=config.state, unplanned_events=len(self._unapplied))
        # One that was stopped before its first plan starts from now, not from then.
        unused = state.snapshot.facts is None and not latest
        return first if unused else state.snapshot, Deduplicator(state.journal, latest)

    async def _serve(self) -> None:
        working = self._start_worker()
        session = asyncio.create_task(self._session.run(self._stopping))
        reloading = self._reloader.run(self._worker.started)
        tasks = [session, *map(asyncio.create_task, (self._watch(), reloading))]
        try:
            await asyncio.wait([working, *tasks], return_when=asyncio.FIRST_COMPLETED)
            self._worker.stop()
            if self._stopping.is_set():
                endings = [working, session] if self._session.connected else [working]
                await asyncio.wait(endings, timeout=STOPPING_S)
        finally:
            self._worker.stop()
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        for ended in (working, *tasks):
            if ended.done() and not ended.cancelled():
                ended.result()

    def _start_worker(self) -> asyncio.Future[None]:
        """Not in an executor, for which the process would wait however stuck it was."""
        outcome: Future[None] = Future()

        def work() -> None:
            try:
                self._worker.run(self._unapplied)
                outcome.set_result(None)
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=work, name=WORKER_THREAD, daemon=True).start()
        return asyncio.wrap_future(outcome)

    async def _watch(self) -> None:
        """Notice what shows only as time passes."""
        silence_s, budget_s = self.config.feed_silence_s, self.config.budget_s
        while not self._stopping.is_set():
            now, solving_since = time.monotonic(), self._worker.solving_since
            if silence_s and now - (self._health.last_heard or self._began) > silence_s:
                self._health.fault("feed", f"the feed has been silent for over {silence_s:g} s")
            else:
                self._health.clear("feed")
            if (solving_since and now - solving_since > budget_s) or self._is_stuck():
                reason = f"overrun: still planning after the budget of {budget_s:g} s"
                self._health.fault("overrun", reason, TRANSIENT_FAULT_S)
            self._notice_readiness()
            self._notice_neighbours()
            await asyncio.sleep(WATCH_S)

    def _notice_neighbours(self) -> None:
        doubts = (warning for link in self._worker.links for warning in link.warnings)
        warnings = (*self._intake.neighbours.warnings(), *doubts)[:MOST_WARNINGS]
        for warning in (warning for warning in warnings if warning not in self._warnings):
            log.warning("neighbour", warning=warning)
        if warnings != self._warnings:
            self._warnings = warnings
            self._session.status_changed.set()

    def _on_connect(self, foreign_seq: int) -> None:
        self.metrics.connections.inc()
        self._worker.number_above(foreign_seq)

    def _on_published(self, encoded: EncodedPlan) -> None:
        plan = encoded.plan
        latency_s = None if encoded.arrival is None else time.monotonic() - encoded.arrival
        self.metrics.published(plan, latency_s)
        self.view.show(encoded.scenario)
        self.view.published(plan, latency_s)
        log.info(
            "plan",
            seq=plan.seq,
            causes=len(plan.cause),
            trains=len(plan.trains),
            held=len(plan.held),
            cost=plan.cost,
            lower_bound=plan.lower_bound,
            solve_ms=plan.solve_ms,
            latency_ms=None if latency_s is None else round(1000 * latency_s),
        )

    def _notice_readiness(self) -> None:
        """Ready is when a plan that this run has found or confirmed has reached the broker."""
        first = self._worker.first_seq
        if not self._ready and first and self._outbox.delivered_seq >= first:
            self._ready = True
            log.info("ready", after_s=round(time.monotonic() - self._began, 1))
            self._session.status_changed.set()


def _check_topics(feeds: Feeds, own: Topics) -> None:
    for topic, _ in feeds:
        if topic.startswith(f"{own.root}/") and not topic.startswith(f"{own.events}/"):
            raise InputError(f"feeds: {topic} is the daemon's own; use one below {own.events}/")
