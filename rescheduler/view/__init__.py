"""The dispatcher's picture: a live page, and the same view of a finished run as one file."""

from rescheduler.view.report import Findings, write_report

__all__ = ["Findings", "write_report"]
