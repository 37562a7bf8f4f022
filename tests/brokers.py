"""Real brokers on loopback. Import the fixtures that a test module uses."""

import asyncio
import contextlib
import json
import shutil

import pytest

from rescheduler.daemon.mqtt.client import connect, matches
from rescheduler.simulation.live.brokers import Mosquitto, find_mosquitto

PATIENCE_S = 120


def need(program):
    """The path of a program, or else skip the test."""
    found = find_mosquitto() if program == "mosquitto" else shutil.which(program)
    return found or pytest.skip(f"{program} is not installed")


@pytest.fixture
def mosquitto(tmp_path):
    """A running Mosquitto of the test's own."""
    need("mosquitto")
    with Mosquitto(tmp_path / "broker") as broker:
        yield broker


def reconfigure(broker, setting):
    """Restart a Mosquitto with a line of configuration, in place of any for the same option."""
    broker.stop()
    lines = broker.settings.read_text().splitlines()
    kept = [line for line in lines if line.split()[:1] != setting.split()[:1]]
    broker.settings.write_text("\n".join([setting, *kept, ""]))
    broker.start()


class Listener:
    """Keeps all that a client hears, and waits for what a test expects."""

    def __init__(self, client):
        self.client = client
        self.heard = []
        self._read = {}

    def all(self, pattern):
        return [parse(message) for message in self.heard if matches(pattern, message.topic)]

    async def next(self, pattern, wanted=lambda _: True):
        """The first wanted message on a topic since the last that this gave for it."""
        async with asyncio.timeout(PATIENCE_S):
            while True:
                for index in range(self._read.get(pattern, 0), len(self.heard)):
                    self._read[pattern] = index + 1
                    message = self.heard[index]
                    if matches(pattern, message.topic) and wanted(found := parse(message)):
                        return found
                self.heard += await self.client.receive()


def parse(message):
    return json.loads(message.payload) if message.payload else None


@contextlib.asynccontextmanager
async def listen(broker, pattern="#"):
    async with connect(broker) as client:
        await client.subscribe(pattern)
        yield Listener(client)
