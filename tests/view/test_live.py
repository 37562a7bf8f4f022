"""What the daemon sends to a browser."""

import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from msgspec.structs import replace

from rescheduler.view.frames import TrainEncoder
from rescheduler.view.live import ADVICE_KEPT, PLANS_KEPT, LiveView
from tests.view.plans import AREA, plans_for

T1, T2 = "2026-03-02/T1", "2026-03-02/T2"


@pytest.fixture(scope="module")
def plans():
    return plans_for()


@pytest.fixture
def view():
    return LiveView(AREA, lambda: {"state": "ready"})


@pytest.fixture
async def client(view):
    app = web.Application()
    app.add_routes(view.routes())
    async with TestClient(TestServer(app)) as client:
        yield client


async def update(client, after=""):
    return await (await client.get("/view", params={"after": after})).json()


def said(answer):
    return [text for _, _, text in answer["frame"]["advice"]]


async def test_before_the_first_plan_there_is_only_the_status(client):
    answer = await update(client)
    assert (answer["status"], answer["frame"]) == ({"state": "ready"}, None)


async def test_only_the_trains_that_changed_are_sent(view, client, plans):
    view.published(plans[0])
    assert set((await update(client))["frame"]["trains"]) == {T1, T2}
    view.published(plans[1], 0.25)
    answer = await update(client, plans[0].seq)
    assert set(answer["frame"]["trains"]) == {T1}
    assert (answer["whole"], answer["latency_s"]) == (False, 0.25)
    assert (await update(client, plans[1].seq))["frame"] is None


async def test_a_train_that_has_left_is_taken_away(view, client, plans):
    for plan in plans:
        view.published(plan)
    answer = await update(client, plans[-2].seq)
    assert answer["frame"]["trains"][T1] is None
    assert said(answer) == ["platform 1 at Mid is open again"]


async def test_a_new_browser_gets_earlier_advice_once(view, client, plans):
    for plan in (*plans[:3], plans[2]):  # a plan is published again after a lost connection
        view.published(plan)
    words = said(await update(client))
    assert words[0].startswith("T1 reaches E")
    assert words.count("platform 1 at Mid is closed") == 1


@pytest.mark.parametrize("after", ["1", "-3", "nonsense", "9" * 5000])
async def test_a_browser_that_is_far_behind_or_lost_gets_the_whole_plan(view, client, plans, after):
    for seq in range(1, PLANS_KEPT + ADVICE_KEPT):
        view.published(replace(plans[0], seq=seq, warnings=(f"warning {seq}",)))
    answer = await update(client, after)
    assert answer["whole"]
    assert set(answer["frame"]["trains"]) == {T1, T2}
    assert len(said(answer)) == ADVICE_KEPT


async def test_a_train_is_encoded_only_when_asked_for_and_only_once(
    view, client, plans, monkeypatch
):
    encoded, encode = [], TrainEncoder.encode
    monkeypatch.setattr(TrainEncoder, "encode", lambda *both: encoded.append(both) or encode(*both))
    for plan in plans[:3]:
        view.published(plan)
    assert not encoded
    assert await update(client) == await update(client)
    assert sorted(train.id for _, train in encoded) == ["T1", "T2"]


async def test_the_page_is_read_only_and_has_a_strict_policy(client):
    policy = (await client.get("/")).headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'")
    assert "unsafe" not in policy
    assert (await client.post("/view")).status == 405
