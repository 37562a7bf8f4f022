"""docs/mqtt.md is true of the daemon."""

import re
from pathlib import Path

import msgspec
import pytest

from rescheduler.daemon.mqtt.messages import Answer, Counts, Rejection, Status
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.formats import decode_event, load_scenario
from rescheduler.formats.native.events import EVENT_TYPES
from rescheduler.railway.plan import Lock, Plan, Run, TrainPlan, Wait, Waypoint
from tests.daemon.running import ready, until

MANUAL = (Path(__file__).parents[2] / "docs/mqtt.md").read_text()
PUBLISHED = [Plan, TrainPlan, Lock, Wait, Run, Waypoint, Status, Counts, Rejection, Answer]


@pytest.mark.parametrize("kind", [*EVENT_TYPES.values(), *PUBLISHED])
def test_every_field_is_named(kind):
    fields = [field.encode_name for field in msgspec.structs.fields(kind)]
    assert [name for name in fields if f"`{name}`" not in MANUAL] == []


async def test_there_is_an_example_of_every_event_and_all_are_accepted(mosquitto):
    examples = re.search(r"```json\n(.*?)```", MANUAL, re.DOTALL)[1].encode().splitlines()
    assert {type(decode_event(example)) for example in examples} == set(EVENT_TYPES.values())
    topics = Topics("junction")
    async with ready(mosquitto.url, load_scenario("junction"), budget_s=1) as (daemon, listener):
        await listener.client.publish(
            topics.what_if, re.findall(r"-m '(.*?)'", MANUAL, re.DOTALL)[1]
        )
        assert (await listener.next(topics.reply("q1")))["error"] is None
        for example in examples:
            await listener.client.publish(topics.events, example)
        await until(lambda: sum(msgspec.structs.astuple(daemon.status().counts)) == len(examples))
        await until(lambda: daemon.status().settled)
        assert daemon.status().counts == Counts(accepted=len(examples))
