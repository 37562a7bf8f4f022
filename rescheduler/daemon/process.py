"""The daemon as a process of its own: logs, signals and the way out."""

import asyncio
import logging
import os
import signal
import sys
import threading

from rescheduler.daemon.daemon import WORKER_THREAD, Daemon
from rescheduler.daemon.runtime.config import Config
from rescheduler.daemon.runtime.logs import configure_logs
from rescheduler.railway.scenario import Scenario

# The event loop gives up the GIL at each socket call, and waits this long for the worker's turn.
SWITCH_INTERVAL_S = 0.0005


def serve(scenario: Scenario, config: Config) -> None:
    """Run until SIGTERM or SIGINT."""
    configure_logs(config.log.level, config.log.format)
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    asyncio.run(_run(scenario, config))
    if any(thread.name == WORKER_THREAD for thread in threading.enumerate()):
        # It is compiling or stuck, and has nothing to save. Native code may not survive teardown.
        logging.shutdown()
        os._exit(0)


async def _run(scenario: Scenario, config: Config) -> None:
    daemon = Daemon(scenario, config)
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, daemon.stop)
    await daemon.run()
