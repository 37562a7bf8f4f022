"""Processes that a soak, a benchmark or a test starts, stops and kills."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

STOPPING_S = 30.0


class Child:
    """A command that can be run again and again. All that it prints is added to `log`."""

    def __init__(
        self, command: Sequence[str], log: Path, environment: Mapping[str, str] | None = None
    ) -> None:
        self.log = log
        self.process: subprocess.Popen[bytes] | None = None
        self._command = command
        self._environment = environment

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._environment,
            )

    def send(self, number: signal.Signals) -> None:
        if self.process:
            self.process.send_signal(number)

    def stop(self) -> int | None:
        """Ask it to end, kill it if it will not, and give its exit status."""
        self.send(signal.SIGTERM)
        self.send(signal.SIGCONT)
        try:
            return self.process.wait(STOPPING_S) if self.process else None
        except subprocess.TimeoutExpired:
            return self.kill()

    def kill(self) -> int | None:
        self.send(signal.SIGKILL)
        return self.process.wait() if self.process else None


def serve_process(
    scenario: str | Path, broker: str, log: Path, *flags: str, **settings: object
) -> Child:
    """A real `rescheduler serve`, not yet started.

    `settings` go by the environment: `dispatch_horizon_s=600` sets RESCHEDULER_DISPATCH_HORIZON_S.
    Settings in our own environment are not passed on, and HTTP takes any free port.
    """
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith("RESCHEDULER_")
    }
    chosen = {
        f"RESCHEDULER_{name.upper()}": str(value)
        for name, value in {"http_port": 0, **settings}.items()
    }
    command = [sys.executable, "-m", "rescheduler", "serve", str(scenario), "--broker", broker]
    return Child([*command, *flags], log, inherited | chosen)
