"""The command line: parse arguments, call one function, print."""

import importlib
import pkgutil
import sys

from rescheduler.cli.app import BAD_INPUT, app, err
from rescheduler.railway.errors import InputError


def main() -> None:
    # Each module of this package adds its commands to `app`.
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    try:
        app(prog_name="rescheduler")
    except InputError as error:
        for fault in error.faults:
            err.print(f"error: {fault}")
        sys.exit(BAD_INPUT)
