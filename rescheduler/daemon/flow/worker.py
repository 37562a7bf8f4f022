"""The one thread that owns the dispatcher: apply, replan, save, publish, and then improve."""

import datetime as dt
import time
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import Future

import msgspec
import structlog

from rescheduler.daemon.flow.inbox import ReloadRequest, WhatIfRequest
from rescheduler.daemon.flow.outbox import EncodedPlan, PlanEncoder
from rescheduler.daemon.flow.shared import Shared
from rescheduler.daemon.mqtt.messages import Answer
from rescheduler.daemon.runtime import gc_tuning
from rescheduler.daemon.store.journal import Entry
from rescheduler.daemon.store.scenarios import ScenarioVersion, digest
from rescheduler.daemon.store.state_folder import Snapshot, StateFolder
from rescheduler.dispatch import Changeover, Dispatcher, Link, compile_kernels
from rescheduler.formats.io.text import faults_in
from rescheduler.railway.errors import EventError
from rescheduler.railway.plan import INTERNAL_FAULT, Plan
from rescheduler.railway.scenario import Scenario
from rescheduler.solver.problem import Limits

# Shares of the budget. An event may have to sit out one solve before its own begins.
SOLVE_SHARE = 0.4
LATEST_SHARE = 0.7  # counted from the oldest event's arrival; the rest is for saving and sending
REPORT_SHARE = 0.2  # how long a routine report may wait while a plan is being improved

SENDING_S = 0.01  # how long the event loop is left the GIL for a new plan, if nothing waits
LEAST_SEARCH_S = 0.25  # between events; a shorter draft of a large area would only get ready
PREPARING_SHARE = 0.05  # of the budget, for building a new scenario's trees between two plans
LULL_BUDGETS = 10  # for how long a changeover looks for a moment at which no event waits
TICK_S = 0.25
RETRY_S = 1.0
TRANSIENT_FAULT_S = 30.0
EVENTS_BETWEEN_SNAPSHOTS = 10_000

log = structlog.get_logger()


class Worker:
    """Goes on from a snapshot. Other threads may read its public attributes."""

    def __init__(
        self, shared: Shared, scenario: Scenario, snapshot: Snapshot, state: StateFolder | None
    ) -> None:
        # The scenario that it begins with and, if that has changed, what was not carried over.
        self.started: Future[tuple[Scenario, list[str] | None]] = Future()
        self.now = snapshot.now
        self.seq = snapshot.plan.seq if snapshot.plan else 0  # of the newest plan
        self.first_seq: int | None = None  # of the first that this run has found or confirmed
        self.settled: int | None = None  # how many of the events received call for nothing more
        self.solving_since: float | None = None
        self.failing_since: float | None = None  # since when every attempt at a plan has failed
        self.last_loop: float | None = None  # when it last came round its loop
        self.links = [Link(n, snapshot.sent.get(n.boundary)) for n in shared.config.neighbours]
        self._scenario = scenario
        self._changeover: Changeover | None = None  # whose trees are being built
        self._new_version: ScenarioVersion | None = None  # of which no plan is published yet
        self._config, self._deduplicator, self._inbox, self._outbox, self._health = shared
        self._snapshot = snapshot
        self._state_folder = state
        self._encoder = PlanEncoder()
        self._current: EncodedPlan | None = None
        self._unsaved = False  # the current plan must not be published until it is on disk
        self._applied = self._saved = snapshot.number
        self._handled = 0
        self._last_error: str | None = None
        self._foreign_seq = 0
        self._plan_due = True
        self._oldest_arrival: float | None = None
        self._retry_at = self._improve_until = self._lull_until = 0.0
        self._collect: Callable[[], None] | None = None  # frees what a reload has replaced
        self._stopping = False

    def stop(self) -> None:
        self._stopping = True
        self._inbox.wakeup.set()

    def number_above(self, seq: int) -> None:
        """The broker holds a plan with this `seq` from a run that we have no record of."""
        self._foreign_seq = max(self._foreign_seq, seq)
        self._inbox.wakeup.set()

    def run(self, unapplied: Sequence[Entry]) -> None:
        """Work until stopped, beginning with the journal's entries since the snapshot."""
        self._prepare(unapplied)
        while not self._stopping:
            self.last_loop = time.monotonic()
            self._inbox.wakeup.clear()
            self._take_events()
            self._keep_plan_current()
            if self._inbox.what_ifs:
                self._answer(self._inbox.what_ifs.popleft())
            elif self._inbox.reloads and self._may_change_over():
                self._reload(self._inbox.reloads[0])
            elif self._may_improve():
                self._improve()
            else:
                self._free_replaced()
                self._inbox.wakeup.wait(TICK_S)

    def _prepare(self, unapplied: Sequence[Entry]) -> None:
        log.info("preparing", note="a first start compiles the solver, which takes a while")
        snapshot, state, given = self._snapshot, self._state_folder, self._scenario
        old = state.last_scenario(given) if state else given
        if snapshot.plan and old:  # it may have been saved and never sent
            self._current = self._encoder.encode(snapshot.plan, old)
            self._report_set_aside(snapshot.plan)
            self._outbox.offer(self._current)
        self._offer_hand_overs()
        compile_kernels()
        settings, stored, dropped = self._config.settings, state and state.version, None
        same = stored.source == digest(given) if stored else old is given
        with faults_in(self._config.state or "scenario"):
            if snapshot.facts and not same:
                now = dt.datetime.now(dt.UTC) if self._config.clock == "wall" else snapshot.now
                facts = msgspec.structs.replace(snapshot.facts, time=max(now, snapshot.now))
                changeover = Changeover(given, settings, facts.time)
                self._dispatcher, dropped = changeover.carry(old, facts, snapshot.plan)
                self._new_version = self._version(given)
            else:
                self._dispatcher = Dispatcher(
                    stored.scenario if stored and same else given,
                    settings,
                    start=snapshot.now,
                    facts=snapshot.facts,
                    plan=snapshot.plan,
                )
                if state and not (stored and same):
                    state.add_version(self._version(given))
        self.started.set_result((self._dispatcher.area.scenario, dropped))
        self._dispatcher.prepare()
        self._deduplicator.mark_refused([entry for entry in unapplied if self._apply(entry)])
        gc_tuning.freeze()

    def _version(self, source: Scenario) -> ScenarioVersion:
        dispatcher = self._dispatcher
        return ScenarioVersion(
            self._applied, dispatcher.now, digest(source), dispatcher.area.scenario
        )

    def _may_change_over(self) -> bool:
        """Between two plans, or when none can be made, which a new scenario may mend."""
        between = not self._plan_due or self.failing_since is not None
        return between and not self._unsaved

    def _reload(self, request: ReloadRequest) -> None:
        """Take one step. The old dispatcher is given up only when the new one has made a plan."""
        old, settings = self._dispatcher, self._config.settings
        try:
            if self._changeover is None:
                self._free_replaced()
                self._changeover = Changeover(request.scenario, settings, old.now, old.area)
                self._lull_until = time.monotonic() + LULL_BUDGETS * self._config.budget_s
            deadline = time.monotonic() + PREPARING_SHARE * self._config.budget_s
            if not self._changeover.prepare(deadline):
                return
            if len(self._inbox) and time.monotonic() < self._lull_until:
                return
            with gc_tuning.paused():
                carried = self._changeover.carry(old.area.scenario, old.facts, old.plan)
        except Exception as error:
            request.outcome.set_exception(error)
        else:
            self._dispatcher = carried.dispatcher
            self._new_version, self._plan_due = self._version(request.scenario), True
            same_trees = carried.dispatcher.area.trees is old.area.trees
            self._retry_at, self._collect = 0, gc_tuning.release if same_trees else gc_tuning.freeze
            request.outcome.set_result((carried.dispatcher.area.scenario, carried.dropped))
        self._inbox.reloads.popleft()
        self._changeover = None

    def _free_replaced(self) -> None:
        if self._collect:
            self._collect()
            self._collect = None

    def _take_events(self) -> None:
        deliveries = self._inbox.take()
        refused = []
        for entry, message in deliveries:
            if reason := self._apply(entry):
                refused.append((entry, message, reason))
            elif self._oldest_arrival is None:
                self._oldest_arrival = message.arrival
        self._deduplicator.mark_refused([entry for entry, _, _ in refused])
        for entry, message, reason in refused:
            self._outbox.reject(message, reason, entry.event.id)
        self._handled += len(deliveries)
        self._health.count("accepted", len(deliveries) - len(refused))
        if self._config.clock == "wall":
            self._dispatcher.advance(max(dt.datetime.now(dt.UTC), self._dispatcher.now))
        self.now = self._dispatcher.now

    def _apply(self, entry: Entry) -> str | None:
        """The reason, if the event is refused."""
        self._applied = entry.number
        try:
            self._dispatcher.apply(entry.event, entry.now and max(entry.now, self._dispatcher.now))
        except EventError as error:
            return str(error)
        except Exception as error:
            log.exception("applying failed", number=entry.number)
            return f"internal error: {error!r}"
        return None

    def _keep_plan_current(self) -> None:
        self._plan_due = self._plan_due or self._needs_plan()
        if self._unsaved and time.monotonic() >= self._retry_at:
            self._save_and_publish()
        if self._plan_due and not self._unsaved and time.monotonic() >= self._retry_at:
            with gc_tuning.paused():
                self._replan()
                self._inbox.wakeup.wait(SENDING_S)
        if self._new_version:  # Its facts may not be saved with a plan of the old one.
            return
        if self._current and self.seq <= self._foreign_seq:
            self._publish_new(self._current.plan, self._current.arrival)
        if self._applied - self._saved >= EVENTS_BETWEEN_SNAPSHOTS and not self._unsaved:
            self._save()
        if not self._plan_due and not self._unsaved:
            self._hand_over()
            self._oldest_arrival = None
            self.settled = self._handled

    def _hand_over(self) -> None:
        """Tell the neighbours what follows from the plan, once a restart is sure to know of it."""
        news = False
        for link in self.links:
            try:
                news |= link.update(self._dispatcher) is not None
            except Exception as error:
                self._record_error("handing over failed", error)
                reason = f"handing over to {link.neighbour.area} failed: {error!r:.500}"
                self._health.fault("solver", reason, TRANSIENT_FAULT_S)
        if news and self._save():
            self._offer_hand_overs()
        elif news:
            self._unsaved, self._retry_at = True, time.monotonic() + RETRY_S

    def _offer_hand_overs(self) -> None:
        for link in self.links:
            if link.sent:
                self._outbox.hand_over(link.neighbour, link.sent)

    def _needs_plan(self) -> bool:
        try:
            return self._dispatcher.review()
        except Exception:
            log.exception("checking reports against the plan failed")
            return True

    def _replan(self) -> None:
        budget_s, began = self._config.budget_s, time.monotonic()
        first = self.first_seq is None  # which starts cold, before we have said that we are ready
        arrival = None if first else self._oldest_arrival
        deadline = min(began + SOLVE_SHARE * budget_s, (arrival or began) + LATEST_SHARE * budget_s)
        if first:
            deadline = began + LATEST_SHARE * self._config.settings.freeze_s
        else:
            self.solving_since = began
        try:
            plan = self._dispatcher.replan(Limits(deadline))
        except Exception as error:
            self._record_error("planning failed", error)
            self._health.fault("solver", f"planning failed: {error!r:.500}")
            self.failing_since = self.failing_since or began
            self._retry_at = time.monotonic() + RETRY_S
            return
        finally:
            self.solving_since = None
        took_s = time.monotonic() - began
        if took_s > budget_s and not first:
            reason = f"overrun: planning took {took_s:.2f} s of a budget of {budget_s:g} s"
            self._health.fault("overrun", reason, TRANSIENT_FAULT_S)
        else:
            self._health.clear("overrun")
        self._health.clear("solver")
        self._plan_due, self.failing_since, self._last_error = False, None, None
        self._improve_until = time.monotonic() + self._config.improve_s
        if self._new_version:
            if self._state_folder:
                self._state_folder.add_version(self._new_version)
            plan, self._new_version = self._dispatcher.plan, None
        if first:
            self.first_seq = self.seq + bool(plan)
        if plan:
            self._publish_new(plan, arrival)

    def _may_improve(self) -> bool:
        idle = not self._plan_due and not self._unsaved
        return idle and time.monotonic() < self._improve_until and self._dispatcher.can_improve

    def _improve(self) -> None:
        def interrupt() -> bool:
            return self._events_are_urgent() or bool(self._inbox.what_ifs or self._inbox.reloads)

        longest_s = min(self._config.settings.freeze_s, max(self._config.budget_s, LEAST_SEARCH_S))
        deadline = time.monotonic() + LATEST_SHARE * longest_s
        try:
            limits = Limits(min(deadline, self._improve_until), interrupt=interrupt)
            plan = self._dispatcher.improve(limits, preempted=lambda: self._inbox.has_news)
        except Exception as error:
            self._record_error("improving failed", error)
            self._health.fault("solver", f"improving failed: {error!r:.500}", TRANSIENT_FAULT_S)
            self._improve_until = 0
            return
        if plan:
            self._publish_new(plan, None)

    def _answer(self, request: WhatIfRequest) -> None:
        deadline = time.monotonic() + LATEST_SHARE * self._config.budget_s
        present = self._current.plan.cost if self._current else None
        try:
            limits = Limits(deadline, interrupt=self._events_are_urgent)
            plan = self._dispatcher.what_if(request.events, limits)
            answer = Answer(request.id, plan.cost, present, plan)
        except EventError as error:
            answer = Answer(request.id, error=str(error))
        except Exception as error:
            log.exception("what-if failed", id=request.id)
            answer = Answer(request.id, error=f"internal error: {error!r:.500}")
        self._outbox.answer(answer)

    def _events_are_urgent(self) -> bool:
        return self._stopping or self._inbox.is_urgent(REPORT_SHARE * self._config.budget_s)

    def _publish_new(self, plan: Plan, arrival: float | None) -> None:
        previous = self._current.plan if self._current else None
        faults = self._report_set_aside(plan)
        self.seq = max(self.seq, self._foreign_seq) + 1
        self._current = self._encoder.encode(
            msgspec.structs.replace(plan, seq=self.seq), self._dispatcher.area.scenario, arrival
        )
        self._save_and_publish()
        if new := [fault for fault in faults if not previous or fault not in previous.warnings]:
            self._record_faults(new, previous)

    def _report_set_aside(self, plan: Plan) -> list[str]:
        """The plan's warnings of internal faults. While it has any, the daemon is degraded."""
        faults = [warning for warning in plan.warnings if warning.startswith(INTERNAL_FAULT)]
        if faults:
            self._health.fault("internal", f"{'; '.join(faults):.500}")
        else:
            self._health.clear("internal")
        return faults

    def _record_error(self, what: str, error: Exception) -> None:
        """An error that each retry raises anew counts once."""
        log.exception(what)
        where = "".join(traceback.format_tb(error.__traceback__))
        if where != self._last_error:
            self._last_error = where
            previous = self._current.plan if self._current else None
            self._record_faults(["".join(traceback.format_exception(error))], previous)

    def _record_faults(self, faults: list[str], previous: Plan | None) -> None:
        self._health.internal_faults += len(faults)
        if self._state_folder:
            before = msgspec.structs.replace(self._snapshot_now(), plan=previous)
            try:
                folder = self._state_folder.save_reproducer(before, "\n".join(faults))
                log.error("reproducer saved", folder=str(folder))
            except OSError as error:
                log.error("cannot save a reproducer", reason=error.strerror)

    def _snapshot_now(self) -> Snapshot:
        dispatcher = self._dispatcher
        sent = {link.neighbour.boundary: link.sent for link in self.links if link.sent}
        settings = self._config.settings
        return Snapshot(self._applied, dispatcher.now, settings, dispatcher.facts, sent=sent)

    def _save_and_publish(self) -> None:
        """Publish the current plan once a restart is sure to know of it."""
        self._unsaved = not self._save()
        if self._unsaved:
            self._retry_at = time.monotonic() + RETRY_S
        elif self._current:
            self._outbox.offer(self._current)
            self._offer_hand_overs()

    def _save(self) -> bool:
        if self._state_folder and self._current:
            try:
                self._state_folder.save(self._snapshot_now(), self._current.payload)
            except OSError as error:
                self._health.fault("snapshot", f"cannot save the plan: {error.strerror}")
                return False
            self._health.clear("snapshot")
        self._saved = self._applied
        return True
