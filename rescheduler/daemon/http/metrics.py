"""Prometheus metrics. All but the timings are read off the status and the plan when asked for."""

from collections.abc import Callable, Iterator
from typing import get_args

import msgspec
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rescheduler.daemon.mqtt.messages import State, Status
from rescheduler.daemon.runtime.health import FAULTS, Health
from rescheduler.railway.plan import Plan

BUCKETS_S = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class Metrics(Collector):
    def __init__(self, status: Callable[[], Status], health: Health) -> None:
        self.registry = CollectorRegistry()
        self.connections = Counter(
            "rescheduler_connections", "Connections made to the broker.", registry=self.registry
        )
        self._latency = Histogram(
            "rescheduler_latency_seconds",
            "From an event's arrival until the broker confirms its plan.",
            buckets=BUCKETS_S,
            registry=self.registry,
        )
        self._status = status
        self._health = health
        self._plan: Plan | None = None
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def published(self, plan: Plan, latency_s: float | None) -> None:
        self._plan = plan
        if latency_s is not None:
            self._latency.observe(latency_s)

    def collect(self) -> Iterator[Metric]:
        status, faults = self._status(), self._health.faults()
        states = GaugeMetricFamily("rescheduler_state", "1 for the present one.", labels=["state"])
        for state in get_args(State):
            states.add_metric([state], state == status.state)
        wrong = GaugeMetricFamily("rescheduler_fault", "1 while it lasts.", labels=["fault"])
        for fault in FAULTS:
            wrong.add_metric([fault], fault in faults)
        events = CounterMetricFamily("rescheduler_events", "By outcome.", labels=["outcome"])
        for outcome, count in msgspec.structs.asdict(self._health.counts()).items():
            events.add_metric([outcome], count)
        yield from (states, wrong, events)
        for name, meaning, count in (
            ("internal_faults", "Faults of our own in planning.", self._health.internal_faults),
            ("unknown_fields", "Ignored fields of events.", sum(status.unknown_fields.values())),
        ):
            yield CounterMetricFamily(f"rescheduler_{name}", meaning, count)
        for name, meaning, value in self._gauges(status):
            yield GaugeMetricFamily(f"rescheduler_{name}", meaning, value)

    def _gauges(self, status: Status) -> Iterator[tuple[str, str, float]]:
        yield "queued_events", "Events that wait for the dispatcher.", status.queued
        refused = status.reload is not None and status.reload.state == "failed"
        yield "reload_failed", "1 if the latest reload was refused.", refused
        yield "neighbour_warnings", "Of neighbours and their trains.", len(status.warnings)
        if status.feed_age_s is not None:
            yield "feed_age_seconds", "Since the feed last spoke.", status.feed_age_s
        if plan := self._plan:
            yield "plan_seq", "The published plan's number.", plan.seq
            yield "plan_cost", "Its cost.", plan.cost
            yield "plan_lower_bound", "What no plan can cost less than.", plan.lower_bound
            yield "plan_solve_seconds", "The time taken to find it.", plan.solve_ms / 1000
            yield "plan_trains", "Trains in it.", len(plan.trains)
            yield "plan_held_trains", "Trains with no way through.", len(plan.held)
