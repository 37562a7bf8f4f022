"""The daemon as a whole.

    broker -> link -> intake -> ledger (journal) -> backlog -> worker (dispatcher, snapshot)
    broker <- link <- outbox <---------------------------------/

The worker has a thread of its own, the journal another, and the rest shares the event loop.
"""

import asyncio
import contextlib
import datetime as dt
import random
import threading
import time
from concurrent.futures import Future
from pathlib import Path

import msgspec
import structlog

from rescheduler.daemon import web
from rescheduler.daemon.backlog import Backlog
from rescheduler.daemon.config import Config
from rescheduler.daemon.edition import Edition
from rescheduler.daemon.health import Health
from rescheduler.daemon.intake import Intake
from rescheduler.daemon.ledger import REMEMBERED_EVENTS, Ledger
from rescheduler.daemon.link import Link, LinkError, connect
from rescheduler.daemon.messages import State as Standing
from rescheduler.daemon.messages import Status
from rescheduler.daemon.metrics import Metrics
from rescheduler.daemon.outbox import Outbox, call_soon
from rescheduler.daemon.shared import Shared
from rescheduler.daemon.state import Snapshot, State
from rescheduler.daemon.topics import Topics, level
from rescheduler.daemon.worker import PASSING_FAULT_S, Worker
from rescheduler.formats.feeds import ADAPTERS, Adapter, read_names
from rescheduler.railway.errors import InputError
from rescheduler.railway.scenario import Scenario
from rescheduler.view import LiveView

FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.1, 5.0
STEADY_LINK_S = 1.0
WATCH_S = 0.25
STUCK_S = 60.0
STOPPING_S = 3.0
WORKER_THREAD = "dispatcher"

log = structlog.get_logger()


class _Numbered(msgspec.Struct):
    seq: int


class Service:
    """Make one inside an event loop, and `run` it once. Both can raise InputError."""

    def __init__(self, scenario: Scenario, config: Config) -> None:
        self.scenario = scenario
        self.config = config
        self.http_url: str | None = None
        self._topics = Topics(scenario.layout.area)
        self._began = time.monotonic()
        self._connected = self._ready = False
        self._stopping, self._status_changed = asyncio.Event(), asyncio.Event()
        loop = asyncio.get_running_loop()
        self._health = health = Health(lambda: call_soon(loop, self._status_changed.set))
        self.metrics = Metrics(self.status, health)
        self.view = LiveView(scenario, self.status)
        self._outbox = Outbox(self._topics, health, self._on_published)
        self._backlog = Backlog()
        feeds = _feeds(scenario, config, self._topics)
        snapshot, ledger = self._recover()
        self._outbox.sent_seq = snapshot.plan.seq if snapshot.plan else 0
        shared = Shared(config, ledger, self._backlog, self._outbox, health)
        self._worker = Worker(shared, scenario, snapshot, self._state)
        self._intake = Intake(shared, self._topics, feeds, self._now)

    async def run(self) -> None:
        """Serve until `stop`. Only a fault of our own ends it sooner."""
        try:
            async with web.serving(self, self.config.http) as self.http_url:
                area, broker = self.scenario.layout.area, repr(self.config.broker)
                log.info("starting", area=area, broker=broker, http=self.http_url)
                await self._serve()
        finally:
            self._intake.close()
            if self._state:
                self._state.close()
        log.info("stopped")

    def stop(self) -> None:
        self._stopping.set()

    @property
    def published(self) -> Edition | None:
        return self._outbox.published

    def alive(self) -> bool:
        stepped = self._worker.stepped
        return stepped is None or time.monotonic() - stepped < STUCK_S + 2 * self.config.budget_s

    def status(self) -> Status:
        reason = "; ".join(self._health.faults().values())
        state: Standing = "degraded" if reason else "ready" if self._ready else "starting"
        seq, heard = self.published.plan.seq if self.published else None, self._health.heard
        caught_up = self._worker.settled == self._backlog.received and seq == self._worker.seq
        return Status(
            area=self.scenario.layout.area,
            state=state,
            reason=reason or None,
            time=dt.datetime.now(dt.UTC),
            clock=self._now(),
            seq=seq,
            feed_age_s=None if heard is None else round(time.monotonic() - heard, 1),
            queued=len(self._backlog),
            settled=caught_up and not self._intake.busy,
            counts=self._health.counts(),
        )

    def _now(self) -> dt.datetime:
        return dt.datetime.now(dt.UTC) if self.config.clock == "wall" else self._worker.now

    def _recover(self) -> tuple[Snapshot, Ledger]:
        config, self._state, self._unapplied = self.config, None, []
        start = self._now() if config.clock == "wall" else self.scenario.start
        first = Snapshot(0, start, config.settings)
        if config.state is None:
            return first, Ledger()
        folder = Path(config.state)
        self._state = state = State(
            folder, self.scenario.layout, config.clock, first, config.journal_mb
        )
        latest = state.latest(REMEMBERED_EVENTS)
        self._unapplied = [entry for entry in latest if entry.number > state.snapshot.number]
        log.info("state opened", folder=config.state, unplanned_events=len(self._unapplied))
        unused = state.snapshot.facts is None and not latest
        return first if unused else state.snapshot, Ledger(state.journal, latest)

    async def _serve(self) -> None:
        working = self._start_worker()
        tasks = [asyncio.create_task(job) for job in (self._stay_connected(), self._watch())]
        try:
            await asyncio.wait([working, *tasks], return_when=asyncio.FIRST_COMPLETED)
            self._worker.stop()
            if self._stopping.is_set():
                endings = [working, tasks[0]] if self._connected else [working]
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

    async def _stay_connected(self) -> None:
        pause_s = FIRST_PAUSE_S
        while not self._stopping.is_set():
            began = time.monotonic()
            try:
                await self._session()
            except* (LinkError, InputError) as errors:  # a certificate may be being renewed
                self._health.fault("broker", f"broker {self.config.broker!r}: {_cause(errors)}")
                if self._connected and time.monotonic() - began > STEADY_LINK_S:
                    pause_s = FIRST_PAUSE_S
                self._connected = False
                await asyncio.sleep(pause_s * random.uniform(0.5, 1))
                pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    async def _session(self) -> None:
        broker, topics, area = self.config.broker, self._topics, self.scenario.layout.area
        name = broker.client_id or f"rescheduler-{level(area)}"
        will = topics.status, msgspec.json.encode(Status(area=area, state="offline"))
        async with connect(
            broker, session=name, will=will, capacity=self.config.max_queued
        ) as link:
            await link.subscribe(*self._intake.subscriptions)
            retained = await link.retained(topics.plan, topics.all_trains)
            foreign_seq = self._foreign_seq(retained.pop(topics.plan, b""))
            self._worker.number_above(foreign_seq)
            log.info("connected", broker=repr(broker))
            self.metrics.connections.inc()
            self._connected = True
            self._health.clear("broker")
            async with asyncio.TaskGroup() as group:
                jobs = (
                    self._intake.run(link),
                    self._outbox.send_plans(link, foreign_seq),
                    self._outbox.send_trains(link, retained),
                    self._outbox.send_notices(link),
                    self._send_status(link),
                )
                tasks = [group.create_task(job) for job in jobs]
                await self._stopping.wait()
                for task in tasks:
                    task.cancel()
            farewell = msgspec.structs.replace(self.status(), state="offline", reason="stopped")
            await link.publish(topics.status, msgspec.json.encode(farewell), retain=True)

    def _foreign_seq(self, retained: bytes) -> int:
        """The number of the broker's plan, if that is ahead of all that we know we sent."""
        with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            seq = msgspec.json.decode(retained, type=_Numbered).seq
            return seq if seq > self._outbox.sent_seq else 0
        return 0

    async def _send_status(self, link: Link) -> None:
        while True:
            self._status_changed.clear()
            await link.publish(self._topics.status, msgspec.json.encode(self.status()), retain=True)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self.config.heartbeat_s):
                    await self._status_changed.wait()

    async def _watch(self) -> None:
        """Notice what shows only as time passes."""
        silence_s, budget_s = self.config.feed_silence_s, self.config.budget_s
        while not self._stopping.is_set():
            now, solving_since = time.monotonic(), self._worker.solving_since
            if silence_s and now - (self._health.heard or self._began) > silence_s:
                self._health.fault("feed", f"the feed has been silent for over {silence_s:g} s")
            else:
                self._health.clear("feed")
            if (solving_since and now - solving_since > budget_s) or not self.alive():
                reason = f"overrun: still planning after the budget of {budget_s:g} s"
                self._health.fault("overrun", reason, PASSING_FAULT_S)
            self._notice_readiness()
            await asyncio.sleep(WATCH_S)

    def _on_published(self, edition: Edition) -> None:
        plan = edition.plan
        latency_s = None if edition.arrival is None else time.monotonic() - edition.arrival
        self.metrics.published(plan, latency_s)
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
        self._notice_readiness()

    def _notice_readiness(self) -> None:
        """Ready is when a plan that this run has found or confirmed is published."""
        first = self._worker.first_seq
        if not self._ready and first and self.published and self.published.plan.seq >= first:
            self._ready = True
            log.info("ready", after_s=round(time.monotonic() - self._began, 1))
            self._status_changed.set()


def _feeds(scenario: Scenario, config: Config, own: Topics) -> list[tuple[str, Adapter]]:
    feeds = []
    for feed in config.feeds:
        names = read_names(scenario, Path(feed.table) if feed.table else None)
        adapter = ADAPTERS[feed.kind](scenario, names)
        feeds += [(topic, adapter) for topic in feed.topics or adapter.topics]
    for topic, _ in feeds:
        if topic.startswith(f"{own.root}/") and not topic.startswith(f"{own.events}/"):
            raise InputError(f"feeds: {topic} is the daemon's own; use one below {own.events}/")
    return feeds


def _cause(error: BaseException) -> BaseException:
    return _cause(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
