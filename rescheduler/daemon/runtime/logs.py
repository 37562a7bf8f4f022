"""Structured logs on standard error, ours and the libraries' alike."""

import logging
import sys

import structlog
from structlog.typing import Processor


def configure_logs(level: str = "info", style: str = "auto") -> None:
    stamps: list[Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,  # plain tracebacks: local variables may be secrets
    ]
    as_text = style == "text" or (style == "auto" and sys.stderr.isatty())
    renderer: Processor = structlog.processors.JSONRenderer()
    if as_text:
        renderer = structlog.dev.ConsoleRenderer(
            colors=sys.stderr.isatty(),
            repr_native_str=True,  # names from feeds stay text
            exception_formatter=structlog.dev.plain_traceback,
        )
    # The standard handler carries on when its stream fails, as on a full disk.
    handler = logging.StreamHandler(sys.stderr)
    formatter = structlog.stdlib.ProcessorFormatter
    handler.setFormatter(formatter(renderer, foreign_pre_chain=stamps))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)  # a lost broker is reported by us
    logging.getLogger("rescheduler").setLevel(level.upper())
    structlog.configure(
        processors=[*stamps, formatter.wrap_for_formatter],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: logging.getLogger("rescheduler"),
    )
