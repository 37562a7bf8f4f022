"""The daemon as a process of its own: logs, signals and the way out."""

import asyncio
import logging
import os
import signal
import sys
import threading
from pathlib import Path

from rescheduler.daemon.daemon import WORKER_THREAD, Daemon
from rescheduler.daemon.runtime.config import Config
from rescheduler.daemon.runtime.logs import configure_logs
from rescheduler.daemon.runtime.reading import read_apart
from rescheduler.formats import load_scenario

# The event loop gives up the GIL at each socket call, and waits this long for the worker's turn.
SWITCH_INTERVAL_S = 0.0005


def serve(source: str | Path, config: Config) -> None:
    """Run until SIGTERM or SIGINT. The scenario is read again at each SIGHUP."""
    early: list[int] = []  # the files may change while they are first read
    signal.signal(signal.SIGHUP, lambda number, _: early.append(number))
    scenario = load_scenario(source)
    configure_logs(config.log.level, config.log.format)
    sys.setswitchinterval(SWITCH_INTERVAL_S)

    async def run() -> None:
        daemon = Daemon(scenario, config, lambda: read_apart(source))
        loop = asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, daemon.stop)
        loop.add_signal_handler(signal.SIGHUP, daemon.reload)
        if early:
            daemon.reload()
        await daemon.run()

    asyncio.run(run())
    if any(thread.name == WORKER_THREAD for thread in threading.enumerate()):
        # It is compiling or stuck, and has nothing to save. Native code may not survive teardown.
        logging.shutdown()
        os._exit(0)
