"""A daemon on the line W ── Mid ── E, in the test's own event loop or as a process."""

import asyncio
import contextlib
import json

import aiohttp
import msgspec

from rescheduler.daemon.daemon import Daemon
from rescheduler.daemon.mqtt.endpoint import Endpoint
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.daemon.runtime.config import Config, Http
from rescheduler.dispatch import Settings
from rescheduler.formats import write_scenario
from rescheduler.railway.plan import Plan
from rescheduler.simulation.live.subprocesses import serve_process
from rescheduler.verify import Checker
from tests.brokers import PATIENCE_S, listen
from tests.builders import at, loop, scenario, train

AREA = scenario(
    loop(),
    train("T1", "W 08:10", "Mid/1 08:12 08:13", "E 08:15"),
    train("a/#+", "E 08:30", "Mid/2 08:32 08:33", "W 08:35"),
)
TOPICS = Topics("test")


def event(kind, time="08:01", **fields):
    return json.dumps({"type": kind, "time": at(time).isoformat(), **fields}).encode()


def delay(name, delay_s=300, time="08:01", train="T1"):
    return event("delay", time, id=name, train=train, delay_s=delay_s)


def config(broker, **fields):
    """A feed clock, no positions expected, and a budget that a loaded machine keeps."""
    usual = {
        "broker": Endpoint(broker) if isinstance(broker, str) else broker,
        "clock": "feed",
        "budget_s": 10,
        "heartbeat_s": 0.1,
        "http": Http(port=0),
        "dispatch": Settings(expect_positions=False),
    }
    return Config(**usual | fields)


@contextlib.asynccontextmanager
async def running(broker, area=AREA, read=None, **fields):
    daemon = Daemon(area, config(broker, **fields), read)
    async with asyncio.TaskGroup() as group:
        group.create_task(daemon.run())
        try:
            await until(lambda: daemon.http_url)
            yield daemon
        finally:
            daemon.stop()


@contextlib.asynccontextmanager
async def ready(broker, area=AREA, **fields):
    """A daemon that is ready, and a listener that has heard all that it said."""
    async with listen(broker) as listener, running(broker, area, **fields) as daemon:
        await state(listener, "ready", Topics(area.layout.area))
        yield daemon, listener


def process(broker, folder, *flags, **settings):
    write_scenario(AREA, folder / "area")
    usual = {"clock": "feed", "budget_s": 10, "dispatch_expect_positions": "false"}
    return serve_process(folder / "area", broker, folder / "log", *flags, **usual | settings)


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.02)


async def state(listener, wanted, topics=TOPICS, because=""):
    return await listener.next(
        topics.status, lambda s: s["state"] == wanted and because in (s["reason"] or "")
    )


async def plan_for(listener, name, area=AREA):
    """The plan that first reflects an event, which must pass the checker."""
    plan = await listener.next(Topics(area.layout.area).plan, lambda plan: name in plan["cause"])
    assert Checker(area).check(msgspec.convert(plan, Plan)) == []
    return plan


async def send(listener, payload):
    await listener.client.publish(TOPICS.events, payload)
    return await plan_for(listener, json.loads(payload)["id"])


def part(plan, name="T1"):
    return next(train for train in plan["trains"] if train["id"] == name)


async def get(daemon, path):
    async with aiohttp.ClientSession() as session, session.get(daemon.http_url + path) as reply:
        return reply.status, await reply.text()
