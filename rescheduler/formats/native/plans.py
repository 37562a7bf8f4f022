"""A plan in a file."""

from pathlib import Path

from rescheduler.formats.io.json_files import read_document
from rescheduler.railway.plan import PLAN_VERSION, Plan


def read_plan(path: Path | str) -> Plan:
    """Reads a plan as it is published. Raises InputError."""
    return read_document(Path(path), Plan, PLAN_VERSION)
