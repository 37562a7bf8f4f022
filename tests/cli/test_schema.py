"""The schemas, and that the docs' examples agree with them."""

import json
import re

import msgspec
import pytest
from jsonschema import Draft202012Validator, ValidationError

from rescheduler.cli.schema import Document, json_schema
from rescheduler.formats import decode_event
from rescheduler.formats.native.scenario import built_in_scenarios
from tests.cli.commands import PAGES, rescheduler
from tests.verify.worked import plan, through

# The field that tells what an example is. The first that it has decides.
TELLING_FIELDS = {
    "sections": Document.LAYOUT,
    "state": Document.STATUS,
    "trains": Document.PLAN,
    "locks": Document.TRAIN,
    "type": Document.EVENTS,
    "reason": Document.REJECTED,
}


def validate(document, value):
    Draft202012Validator(json_schema(document)).validate(value)


def examples(page):
    """The values in a page's JSON blocks, and the messages that its commands publish."""
    text = page.read_text("utf-8")
    blocks = re.findall(r"^ *```jsonl?\n(.*?)^ *```", text, re.DOTALL | re.MULTILINE)
    for block in (*blocks, *re.findall(r"-m\s+'(\{.*?\})'", text, re.DOTALL)):
        while block := block.strip():
            value, end = json.JSONDecoder().raw_decode(block)
            block = block[end:]
            yield value


def test_the_examples_in_the_docs_are_valid():
    seen = set()
    for example in (example for page in PAGES for example in examples(page)):
        for event in example.get("events", ()):
            validate(Document.EVENTS, event)
        document = next((kind for field, kind in TELLING_FIELDS.items() if field in example), None)
        if document:
            validate(document, example)
            seen.add(document)
        if document == Document.EVENTS:
            decode_event(json.dumps(example).encode())
    assert seen >= {Document.LAYOUT, Document.EVENTS}


def test_the_command_prints_every_schema():
    schemas = json.loads(rescheduler("schema").stdout)
    assert set(schemas) >= {"layout", "events", "plan", "status"}
    for schema in schemas.values():
        Draft202012Validator.check_schema(schema)
    assert json.loads(rescheduler("schema", "plan").stdout) == schemas["plan"]


def test_our_own_files_and_plans_are_valid():
    for folder in built_in_scenarios().values():
        validate(Document.LAYOUT, json.loads((folder / "layout.json").read_bytes()))
        for line in (folder / "events.jsonl").read_bytes().splitlines():
            validate(Document.EVENTS, json.loads(line))
    validate(Document.PLAN, json.loads(msgspec.json.encode(plan(through()))))


def test_an_event_that_lacks_a_field_is_not_valid():
    with pytest.raises(ValidationError):
        validate(Document.EVENTS, {"type": "delay", "time": "2026-03-02T08:03:00Z", "train": "IC2"})
