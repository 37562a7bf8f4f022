"""`rescheduler schema`."""

import json
from enum import StrEnum
from typing import Annotated, Any

import msgspec
import typer

from rescheduler.daemon.mqtt.messages import Answer, Rejection, Status
from rescheduler.railway.events import Event
from rescheduler.railway.layout import Layout
from rescheduler.railway.plan import Plan, TrainPlan

DIALECT = "https://json-schema.org/draft/2020-12/schema"


class Document(StrEnum):
    LAYOUT = "layout"
    EVENTS = "events"
    PLAN = "plan"
    TRAIN = "train"
    STATUS = "status"
    REJECTED = "rejected"
    ANSWER = "answer"


TYPES: dict[Document, Any] = {
    Document.LAYOUT: Layout,
    Document.EVENTS: Event,
    Document.PLAN: Plan,
    Document.TRAIN: TrainPlan,
    Document.STATUS: Status,
    Document.REJECTED: Rejection,
    Document.ANSWER: Answer,
}


def json_schema(document: Document) -> dict[str, Any]:
    return {"$schema": DIALECT, **msgspec.json.schema(TYPES[document])}


def schema(
    document: Annotated[
        Document | None, typer.Argument(help="Which one. Without it: all, in an object by name.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="It is JSON in any case.")] = False,
) -> None:
    """Print the JSON Schema of the layout and of the messages."""
    schemas = json_schema(document) if document else {name: json_schema(name) for name in Document}
    typer.echo(json.dumps(schemas, indent=2))
