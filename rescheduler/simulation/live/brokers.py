"""Private brokers on loopback, for the demo, soaks, benchmarks and tests."""

import contextlib
import getpass
import logging
import os
import shutil
import socket
import subprocess
import time
from collections.abc import AsyncIterator
from pathlib import Path

from rescheduler.railway.errors import InputError
from rescheduler.simulation.live.subprocesses import Child

LOOPBACK = "127.0.0.1"
STARTING_S = 20.0
POLL_S = 0.02

MOSQUITTO_SETTINGS = """\
user {user}
set_tcp_nodelay true
max_inflight_messages 1000
max_queued_messages 1000000
persistence true
persistence_location {folder}/
autosave_interval 1
listener {port} {host}
{access}
"""


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])


def find_mosquitto() -> str | None:
    """Debian keeps it where only root's PATH looks."""
    return shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))


class Mosquitto(Child):
    """A real Mosquitto, which keeps its port and its data in `folder` from start to start.

    It saves its messages every second and when stopped, so `kill` can lose the last second's.
    `access` is the part of its configuration that says who may connect, and how.
    """

    def __init__(self, folder: Path, access: str = "allow_anonymous true") -> None:
        program = find_mosquitto()
        if program is None:
            raise InputError("this needs Mosquitto, and no `mosquitto` program was found")
        folder = folder.resolve()
        folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        self.settings = folder / "mosquitto.conf"
        self.settings.write_text(
            MOSQUITTO_SETTINGS.format(
                user=getpass.getuser(), folder=folder, port=self.port, host=LOOPBACK, access=access
            )
        )
        super().__init__([program, "-c", str(self.settings)], folder / "mosquitto.log")

    def start(self) -> None:
        """Return once it takes connections."""
        super().start()
        deadline = time.monotonic() + STARTING_S
        while self.running and time.monotonic() < deadline:
            with contextlib.suppress(OSError), socket.create_connection((LOOPBACK, self.port)):
                return
            time.sleep(POLL_S)
        self.kill()
        raise subprocess.SubprocessError(f"Mosquitto did not start:\n{self.log.read_text()}")


@contextlib.asynccontextmanager
async def embedded_broker() -> AsyncIterator[str]:
    """Run amqtt in this event loop, and give its URL. It keeps nothing and never redelivers."""
    from amqtt.broker import Broker  # slow to import, and `serve` has no use for it

    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    address = f"{LOOPBACK}:{free_port()}"
    anyone = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    broker = Broker({"listeners": {"default": {"bind": address}}, "plugins": anyone})
    await broker.start()
    try:
        yield f"mqtt://{address}"
    finally:
        await broker.shutdown()
