"""The built-in pair of areas, as two daemons on a real Mosquitto."""

import json

import msgspec
import pytest
from msgspec.structs import replace

from rescheduler.daemon.daemon import Daemon
from rescheduler.daemon.flow import neighbours
from rescheduler.daemon.mqtt.topics import Topics
from rescheduler.daemon.runtime.config import load_config
from rescheduler.dispatch import Settings
from rescheduler.formats import load_scenario
from rescheduler.formats.native.scenario import scenario_folder
from rescheduler.railway.errors import InputError
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.replay import load_recording, replay
from tests.brokers import listen
from tests.builders import at
from tests.daemon.running import config, delay, event, get, running, until

WEST, EAST = Topics("west"), Topics("east")


def settings(name):
    shipped = load_config(scenario_folder(name) / "rescheduler.toml", {})
    dispatch = Settings(expect_positions=False, horizon_s=600)
    return {"neighbours": shipped.neighbours, "dispatch": dispatch, "budget_s": 1, "improve_s": 0}


def area(broker, name, **fields):
    return running(broker, load_scenario(name), **settings(name), **fields)


def crossing(plan):
    """When X1 leaves west, or enters east."""
    part = next(train for train in plan.trains if train.id == "X1")
    return part.calls[-1].arrival if plan.area == "west" else part.calls[0].departure


async def crosses(daemon, after, before="09:00"):
    await until(
        lambda: daemon.published and at(after) < crossing(daemon.published.plan) < at(before)
    )


async def test_delays_and_holds_cross_the_boundary_and_outlast_a_restart(mosquitto, tmp_path):
    state = str(tmp_path / "east")
    async with listen(mosquitto.url) as listener, area(mosquitto.url, "west") as west:
        async with area(mosquitto.url, "east", state=state) as east:
            await crosses(west, "08:05")
            await listener.client.publish(WEST.events, delay("late", 420, "08:00", "X1"))
            await crosses(east, "08:12")
            closure = {"section": "BD1", "until": at("08:25").isoformat()}
            await listener.client.publish(EAST.events, event("section_closed", "08:00", **closure))
            await crosses(west, "08:25")
            await crosses(east, "08:25")
        await until(lambda: west.status().warnings == ("the neighbour east is offline",))
        assert west.status().state == "ready"
        assert "rescheduler_neighbour_warnings 1.0" in (await get(west, "/metrics"))[1]
        async with area(mosquitto.url, "east", state=state) as east:
            await until(lambda: east.status().settled and not west.status().warnings)
            (told,) = (await listener.client.retained(EAST.hand_over("west", "West"))).values()
            assert "X1" in [hold["train"] for hold in json.loads(told)["holds"]]
            reopening = event("section_reopened", "08:00:10", section="BD1")
            await listener.client.publish(EAST.events, reopening)
            await crosses(west, "08:12", "08:16")
            await crosses(east, "08:12", "08:16")
            assert west.status().counts.rejected == east.status().counts.rejected == 0
    recording = load_recording(load_scenario("east"), tmp_path / "east")
    replay(recording, SolveBudget(work=50), log := RunLog(recording.scenario))
    assert at("08:12") < crossing(log.last) < at("08:16")


async def test_a_neighbour_that_is_silent_or_says_the_wrong_thing_is_named(mosquitto, monkeypatch):
    monkeypatch.setattr(neighbours, "SILENT_S", 0.5)
    topic = EAST.hand_over("west", "West")
    async with listen(mosquitto.url) as listener, area(mosquitto.url, "west") as west:
        await until(lambda: "east has been silent" in str(west.status().warnings))
        await crosses(west, "08:05")
        for payload, cause in (
            (delay("e1", train="X1"), "may send only a hand_over"),
            (event("hand_over", area="east", boundary="West"), "'east' lies beyond 'East'"),
        ):
            await listener.client.publish(topic, payload)
            assert cause in (await listener.next(WEST.rejected))["reason"]
        while f"has handed nothing over on {topic}" not in str(west.status().warnings):
            await listener.client.publish(EAST.status, b'{"state": "ready"}')
            await listener.next(WEST.status)


async def test_a_boundary_that_is_run_both_ways_is_refused_at_a_start_and_a_reload(mosquitto):
    west = load_scenario("west")
    sections = tuple(replace(s, one_way=s.id != "AD6") for s in west.layout.sections)
    single = replace(west, layout=replace(west.layout, sections=sections))
    with pytest.raises(InputError, match="track down of the boundary 'East' is run both ways"):
        Daemon(single, config(mosquitto.url, **settings("west")))
    async with area(mosquitto.url, "west", read=lambda: single) as daemon:
        daemon.reload()
        await until(lambda: "run both ways" in str(msgspec.to_builtins(daemon.status().reload)))
