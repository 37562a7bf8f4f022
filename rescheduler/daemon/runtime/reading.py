"""Reads and checks a scenario in another process, since in a thread it would slow planning."""

import os
import subprocess
import sys
from pathlib import Path

import msgspec

from rescheduler.formats import load_scenario
from rescheduler.railway.errors import InputError
from rescheduler.railway.scenario import Scenario

LONGEST_S = 600


def read_apart(source: str | Path) -> Scenario:
    """As `load_scenario`."""
    command = [sys.executable, "-P", "-m", __name__, str(source)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    run = subprocess.run(
        command, env=environment, capture_output=True, timeout=LONGEST_S, check=False
    )
    if run.returncode:
        cause = run.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"{source}: reading it ended with status {run.returncode}: {cause}")
    outcome: Scenario | list[str] = msgspec.json.decode(run.stdout, type=Scenario | list[str])
    if isinstance(outcome, list):
        raise InputError(*outcome)
    return outcome


if __name__ == "__main__":
    try:
        sys.stdout.buffer.write(msgspec.json.encode(load_scenario(sys.argv[1])))
    except InputError as error:
        faults = [fault.encode(errors="replace").decode() for fault in error.faults]
        sys.stdout.buffer.write(msgspec.json.encode(faults))
