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
from rescheduler.simulation.engine.deadlock_watch import Supervisor
from rescheduler.simulation.engine.outcome import Outcome
from rescheduler.simulation.feed.describer import Feed
from rescheduler.simulation.feed.noise import Report, report
from rescheduler.simulation.live.brokers import LOOPBACK, Mosquitto, free_port
from rescheduler.simulation.live.remote import Remote, SilenceError, marker, reach
from rescheduler.simulation.live.subprocesses import Child, serve_process
from rescheduler.simulation.results.summary import Summary
from rescheduler.simulation.runs.closed_loop import Progress, unwatched
from rescheduler.simulation.runs.soak import Trial
from rescheduler.simulation.script.draws import dice

STATE_FOLDER = "state"
# A blow falls up to this long after events were sent: as they are read, journalled or planned for.
BLOW_WITHIN_S = 0.03
NAMED = 10

Blow = Callable[[list[bytes]], Awaitable[None]]


@dataclass(frozen=True)
class Crashes:
    """`source` is the scenario as `serve` takes it. State and logs are kept in `folder`."""

    source: str
    folder: Path
    kills: int
    restarts: int
    budget_s: float


async def soak_daemon(trial: Trial, crashes: Crashes, progress: Progress = unwatched) -> Summary:
    state, port = crashes.folder / STATE_FOLDER, free_port()
    flags = ["--clock", "feed", "--state", str(state), "--budget", str(crashes.budget_s)]
    progress("Starting the daemon", 0)
    with Mosquitto(crashes.folder / "broker") as broker:
        log = crashes.folder / "daemon.log"
        with serve_process(
            crashes.source, broker.url, log, *flags, http_port=port, journal_mb=0
        ) as daemon:
            area = trial.script.scenario.layout.area
            async with reach(area, broker.url, f"http://{LOOPBACK}:{port}") as remote:
                ordeal = _Ordeal(trial, remote, daemon, broker)
                outcome = await ordeal.run(crashes, progress)
    journalled = read_recording(state, trial.script.scenario).events
    for event in journalled:
        trial.ledger.accepted(event)
    trial.ledger.faults += audit(ordeal.sent, journalled)
    return trial.summary(outcome, progress)


def audit(sent: Iterable[str], journalled: Iterable[Event]) -> list[str]:
    """Every event that the broker acknowledged must be in the journal once, and nothing else."""
    counts, expected = Counter(str(event.id) for event in journalled), dict.fromkeys(sent)
    breaches = {
        "lost": [name for name in expected if name not in counts],
        "applied twice": [name for name, count in counts.items() if count > 1],
        "taken though malformed": [name for name in counts if name not in expected],
    }
    return [
        f"{len(names)} events were {breach}: {', '.join(names[:NAMED])}"
        for breach, names in breaches.items()
        if names
    ]


class _Ordeal:
    def __init__(self, trial: Trial, remote: Remote, daemon: Child, broker: Mosquitto) -> None:
        self.trial, self.remote, self.daemon, self.broker = trial, remote, daemon, broker
        self.sent: list[str] = []
        self.rolls = dice(trial.seed, "crashes")
        self.feed = Feed(trial.script)

    async def run(self, crashes: Crashes, progress: Progress) -> Outcome:
        supervisor, ledger = Supervisor(self.feed.world), self.trial.ledger
        blows = self._schedule(crashes)
        try:
            await self._follow(None, None)
            while not ledger.faults and (supervisor.goes_on() or blows):
                reports = self.trial.noise.spoil(self.feed.next_batch())
                due = blows and (blows[-1][0] <= self.feed.now or not self.feed.world.unfinished)
                await self._exchange(reports, blows.pop()[1] if due else None)
                progress("Simulating", supervisor.share_done)
        except SilenceError as error:
            ledger.faults.append(f"{error}; see {self.daemon.log}")
        return supervisor.outcome(cut_short=bool(ledger.faults))

    def _schedule(self, crashes: Crashes) -> list[tuple[int, Blow]]:
        """Blows at times when trains run, the last first. Every other broker restart is a kill."""
        script = self.trial.script
        spans = [(duty.start, duty.end) for duty in script.measured] or [(script.start,) * 2]

        def times(count: int) -> list[int]:
            return sorted(self.rolls.randint(*self.rolls.choice(spans)) for _ in range(count))

        blows: list[tuple[int, Blow]] = [(when, self._kill_daemon) for when in times(crashes.kills)]
        for index, when in enumerate(times(crashes.restarts)):
            blows.append((when, self._kill_broker if index % 2 else self._restart_broker))
        return sorted(blows, key=lambda blow: blow[0])[::-1]

    async def _exchange(self, reports: list[Report], blow: Blow | None) -> None:
        now = self.feed.now
        reports = [*reports, report(marker(now))]
        began = time.monotonic()
        await (blow or self.remote.send)([sent.payload for sent in reports])
        for sent in reports:
            if sent.id:
                self.sent.append(sent.id)
            else:
                self.trial.ledger.rejected("a malformed report was sent")
        await self._follow(now, None if blow else began)
        if self.daemon.process:
            self.trial.weigh(self.daemon.process.pid, now)

    async def _follow(self, now: int | None, began: float | None) -> None:
        waiting = asyncio.ensure_future(self.remote.plans(marker(now) if now else None))
        while not (await asyncio.wait([waiting], timeout=1))[0]:
            if not self.daemon.running:
                waiting.cancel()
                raise SilenceError("the daemon ended by itself")
        for plan, arrival in waiting.result():
            self.trial.ledger.published(
                plan, arrival - began if began and arrival > began else None
            )
            self.trial.check(plan)
            self.feed.follow(plan)

    async def _send_some(self, payloads: list[bytes]) -> list[bytes]:
        """Sends the first part of a batch, and gives the rest."""
        count = self.rolls.randint(1, len(payloads))
        await self.remote.send(payloads[:count])
        await asyncio.sleep(BLOW_WITHIN_S * self.rolls.random() ** 3)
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
