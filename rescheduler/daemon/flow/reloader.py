"""Reads the scenario and the feeds' tables again, one reload at a time, and tells how it went."""

import asyncio
import datetime as dt
from collections.abc import Callable, Sequence
from concurrent.futures import Future

import structlog

from rescheduler.daemon.flow.inbox import ReloadRequest
from rescheduler.daemon.flow.shared import Shared
from rescheduler.daemon.mqtt.messages import Reload, ReloadState
from rescheduler.daemon.runtime.config import Config
from rescheduler.dispatch import check_neighbours
from rescheduler.formats.feeds import Adapter, make_adapter
from rescheduler.railway.errors import InputError
from rescheduler.railway.scenario import Scenario

MOST_LINES, LONGEST_LINE = 100, 500  # in the status; the log has all

Feeds = list[tuple[str, Adapter]]

log = structlog.get_logger()


def make_feeds(scenario: Scenario, config: Config) -> Feeds:
    """Topic filters, each with its adapter. Raises InputError."""
    feeds = []
    for feed in config.feeds:
        adapter = make_adapter(feed.kind, scenario, feed.table, feed.arguments)
        feeds += [(topic, adapter) for topic in feed.topics or adapter.topics]
    return feeds


class Reloader:
    """It keeps `feeds` in step with the scenario. `read` gives that as its files now are."""

    def __init__(
        self, shared: Shared, scenario: Scenario, feeds: Feeds, read: Callable[[], Scenario]
    ) -> None:
        self.asked = asyncio.Event()
        self.latest: Reload | None = None
        self.feeds: Feeds = []
        self._config, self._deduplicator, self._inbox, _, self._health = shared
        self._area = scenario.layout.area
        self._read = read
        self._take(feeds)

    async def run(self, started: Future[tuple[Scenario, list[str] | None]]) -> None:
        """Requests that come before the worker has `started`, or during a reload, make one more."""
        scenario, dropped = await asyncio.shield(asyncio.wrap_future(started))
        if dropped is not None:
            self._tell("done", dropped=dropped)
        await self._adapt(self.feeds, scenario)
        while True:
            await self.asked.wait()
            self.asked.clear()
            self._tell("loading")
            try:
                self._tell("done", dropped=await self._reload())
            except InputError as error:
                self._tell("failed", faults=error.faults)
            except Exception as error:
                log.exception("reloading failed")
                self._tell("failed", faults=[f"internal error: {error!r}"])

    async def _reload(self) -> list[str]:
        scenario = await asyncio.to_thread(self._read)
        if (area := scenario.layout.area) != self._area:
            raise InputError(f"the scenario is now of area {area!r}, not {self._area!r}")
        await asyncio.to_thread(check_neighbours, self._config.neighbours, scenario.layout)
        feeds = await asyncio.to_thread(make_feeds, scenario, self._config)
        self._inbox.add_reload(request := ReloadRequest(scenario, Future()))
        scenario, dropped = await asyncio.shield(asyncio.wrap_future(request.outcome))
        if not await self._adapt(feeds, scenario):
            self._take(feeds)
        return dropped

    async def _adapt(self, feeds: Feeds, scenario: Scenario) -> bool:
        """Takes other feeds, if these lack trains that finish as they began."""
        if all(adapter.scenario.trains == scenario.trains for _, adapter in feeds):
            return False
        try:
            self._take(await asyncio.to_thread(make_feeds, scenario, self._config))
        except Exception:  # A table may have been edited since it was checked.
            log.exception("the feeds know only the trains of the new timetable")
            return False
        return True

    def _take(self, feeds: Feeds) -> None:
        """A new adapter must know what the old one told, so that it can take that back."""
        for adapter in {adapter for _, adapter in feeds}:
            adapter.recall(self._deduplicator.remembered())
        self.feeds[:] = feeds

    def _tell(
        self, state: ReloadState, faults: Sequence[str] = (), dropped: Sequence[str] = ()
    ) -> None:
        for fault in faults:
            log.error("reload refused", fault=fault)
        for fact in dropped:
            log.warning("not carried over", what=fact)
        log.info("reload", state=state)
        done = (self.latest.done if self.latest else 0) + (state == "done")
        now = dt.datetime.now(dt.UTC)
        self.latest = Reload(state, now, done, _abridged(faults), _abridged(dropped))
        self._health.on_change()


def _abridged(lines: Sequence[str]) -> tuple[str, ...]:
    more = [f"and {len(lines) - MOST_LINES} more"] if len(lines) > MOST_LINES else []
    shown = (line.encode(errors="replace").decode()[:LONGEST_LINE] for line in lines[:MOST_LINES])
    return (*shown, *more)
