"""A soak of a real `serve` process and a real Mosquitto, both killed under a running feed."""

import asyncio
import signal
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from rescheduler.daemon.store.state_folder import read_recording
from rescheduler.railway.events import Event
from rescheduler.simulation.engine.simulator import Outcome
from rescheduler.simulation.engine.watchdog import Watchdog
from rescheduler.simulation.feed.describer import Describer
from rescheduler.simulation.feed.noise import FeedMessage, message
from rescheduler.simulation.inputs.draws import named_rng
from rescheduler.simulation.live.brokers import LOOPBACK, Mosquitto, free_port
from rescheduler.simulation.live.remote_daemon import (
    NoAnswerError,
    RemoteDaemon,
    connect_daemon,
    marker,
)
from rescheduler.simulation.live.subprocesses import Child, serve_process
from rescheduler.simulation.results.summary import Summary
from rescheduler.simulation.runs.soak import Soak

STATE_FOLDER = "state"
# A crash comes up to this long after events were sent: as they are read, journalled or planned.
CRASH_WITHIN_S = 0.03
IDS_SHOWN = 10

Crash = Callable[[list[bytes]], Awaitable[None]]


@dataclass(frozen=True)
class CrashSettings:
    """`source` is the scenario as `serve` takes it. State and logs are kept in `folder`."""

    source: str
    folder: Path
    kills: int
    restarts: int
    budget_s: float


async def soak_daemon(trial: Soak, settings: CrashSettings) -> Summary:
    state, port = settings.folder / STATE_FOLDER, free_port()
    flags = ["--clock", "feed", "--state", str(state), "--budget", str(settings.budget_s)]
    trial.log.progress("Starting the daemon", 0)
    with Mosquitto(settings.folder / "broker") as broker:
        log = settings.folder / "daemon.log"
        with serve_process(
            settings.source, broker.url, log, *flags, http_port=port, journal_mb=0
        ) as daemon:
            area = trial.script.scenario.layout.area
            async with connect_daemon(area, broker.url, f"http://{LOOPBACK}:{port}") as remote:
                test = _CrashTest(trial, remote, daemon, broker)
                outcome = await test.run(settings)
    journalled = read_recording(state, trial.script.scenario).events
    for event in journalled:
        trial.log.accepted(event)
    trial.log.faults += audit(test.sent, journalled)
    return trial.summary(outcome)


def audit(sent: Iterable[str], journalled: Iterable[Event]) -> list[str]:
    """Every event that the broker acknowledged must be in the journal once, and nothing else."""
    counts, expected = Counter(str(event.id) for event in journalled), dict.fromkeys(sent)
    breaches = {
        "lost": [name for name in expected if name not in counts],
        "applied twice": [name for name, count in counts.items() if count > 1],
        "taken though malformed": [name for name in counts if name not in expected],
    }
    return [
        f"{len(names)} events were {breach}: {', '.join(names[:IDS_SHOWN])}"
        for breach, names in breaches.items()
        if names
    ]


class _CrashTest:
    def __init__(self, trial: Soak, remote: RemoteDaemon, daemon: Child, broker: Mosquitto) -> None:
        self.trial, self.remote, self.daemon, self.broker = trial, remote, daemon, broker
        self.sent: list[str] = []
        self.rng = named_rng(trial.seed, "crashes")
        self.feed = Describer(trial.script)

    async def run(self, settings: CrashSettings) -> Outcome:
        watchdog, log = Watchdog(self.feed.simulator), self.trial.log
        pending = self._schedule(settings)
        try:
            await self._follow(None, None)
            while not log.faults and (watchdog.is_running() or pending):
                messages = self.trial.noise.corrupt(self.feed.next_batch())
                due = pending and (
                    pending[-1][0] <= self.feed.now or not self.feed.simulator.unfinished
                )
                await self._exchange(messages, pending.pop()[1] if due else None)
                log.progress("Simulating", watchdog.share_done)
        except NoAnswerError as error:
            log.faults.append(f"{error}; see {self.daemon.log}")
        return watchdog.outcome(cut_short=bool(log.faults))

    def _schedule(self, settings: CrashSettings) -> list[tuple[int, Crash]]:
        """Crashes while trains run, the last first. Every other broker restart is a kill."""
        script = self.trial.script
        spans = [(w.start, w.end) for w in script.measured] or [(script.start, script.start)]

        def times(count: int) -> list[int]:
            return sorted(self.rng.randint(*self.rng.choice(spans)) for _ in range(count))

        pending: list[tuple[int, Crash]] = [(t, self._kill_daemon) for t in times(settings.kills)]
        for index, when in enumerate(times(settings.restarts)):
            pending.append((when, self._kill_broker if index % 2 else self._restart_broker))
        return sorted(pending, key=lambda crash: crash[0])[::-1]

    async def _exchange(self, messages: list[FeedMessage], crash: Crash | None) -> None:
        now = self.feed.now
        messages = [*messages, message(marker(now))]
        began = time.monotonic()
        await (crash or self.remote.send)([sent.payload for sent in messages])
        for sent in messages:
            if sent.id:
                self.sent.append(sent.id)
            else:
                self.trial.log.rejected("a malformed report was sent")
        await self._follow(now, None if crash else began)
        if self.daemon.process:
            self.trial.sample_memory(self.daemon.process.pid, now)

    async def _follow(self, now: int | None, began: float | None) -> None:
        waiting = asyncio.ensure_future(self.remote.plans(marker(now) if now else None))
        while not (await asyncio.wait([waiting], timeout=1))[0]:
            if not self.daemon.running:
                waiting.cancel()
                raise NoAnswerError("the daemon ended by itself")
        for plan, arrival in waiting.result():
            self.trial.log.published(plan, arrival - began if began and arrival > began else None)
            self.trial.check(plan)
            self.feed.follow(plan)

    async def _send_some(self, payloads: list[bytes]) -> list[bytes]:
        """Sends the first part of a batch, and gives the rest."""
        count = self.rng.randint(1, len(payloads))
        await self.remote.send(payloads[:count])
        await asyncio.sleep(CRASH_WITHIN_S * self.rng.random() ** 3)
        return payloads[count:]

    async def _kill_daemon(self, payloads: list[bytes]) -> None:
        rest = await self._send_some(payloads)
        self.daemon.kill()
        await self.remote.send(rest)
        self.daemon.start()
        self.trial.injected["daemon kills"] += 1

    async def _restart_broker(self, payloads: list[bytes]) -> None:
        """The daemon is paused meanwhile, so the broker goes down with events still to deliver."""
        rest = await self._send_some(payloads)
        self.daemon.send(signal.SIGSTOP)
        await self.remote.send(rest)
        self.broker.stop()
        self.broker.start()
        self.daemon.send(signal.SIGCONT)
        self.trial.injected["broker restarts"] += 1

    async def _kill_broker(self, payloads: list[bytes]) -> None:
        """A killed broker forgets its last second, so the feed sends its batch again."""
        await self._send_some(payloads)
        self.broker.kill()
        self.broker.start()
        await self.remote.send(payloads)
        self.trial.injected["broker restarts"] += 1
