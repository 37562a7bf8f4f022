"""`rescheduler schema`."""

import json
from enum import StrEnum
from typing import Annotated, Any

import msgspec
import typer

from rescheduler.daemon.mqtt.messages import Answer, Rejection, Status
from rescheduler.formats.io.cells import SPEED_UNITS
from rescheduler.formats.native.layout import SPEEDS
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
    schema = {"$schema": DIALECT, **msgspec.json.schema(TYPES[document])}
    for part in schema["$defs"].values() if document is Document.LAYOUT else ():
        for field in (field for field in SPEEDS if field in part["properties"]):
            others = [field.replace("mps", unit) for unit in SPEED_UNITS]
            part["properties"] |= dict.fromkeys(others, part["properties"][field])
            if field in part["required"]:
                part["required"].remove(field)
                part["oneOf"] = [{"required": [name]} for name in (field, *others)]
    return schema


def schema(
    document: Annotated[
        Document | None, typer.Argument(help="Which one. Without it: all, in an object by name.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="It is JSON in any case.")] = False,
) -> None:
    """Print the JSON Schema of the layout and of the messages."""
    schemas = json_schema(document) if document else {name: json_schema(name) for name in Document}
    typer.echo(json.dumps(schemas, indent=2))
