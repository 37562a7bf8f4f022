"""Simulated journeys on the line W ── Mid ── E, and Bane NOR's real snapshot."""

import gzip
from datetime import datetime

import pytest

from rescheduler.daemon.runtime.config import Feed
from rescheduler.formats.feeds.adapter import MAX_FEED_BYTES
from tests.builders import at, layout, scenario, train
from tests.daemon.running import part, plan_for, ready
from tests.formats.feeds.samples import Fed, adapter


def xml(**fields):
    return "".join(f"<{name}>{text}</{name}>" for name, text in fields.items())


def call(stop, aimed, expected=None, side="Departure", **fields):
    times = {f"Aimed{side}Time": aimed, f"Expected{side}Time": expected}
    given = {name: at(time).isoformat() for name, time in times.items() if time}
    return xml(EstimatedCall=xml(StopPointRef=stop, **given, **fields))


def journey(*calls, name="1", complete="true", **fields):
    reference = xml(DataFrameRef="2026-03-02", DatedVehicleJourneyRef=name)
    body = {"EstimatedCalls": "".join(calls), "IsCompleteStopSequence": complete}
    return xml(EstimatedVehicleJourney=xml(FramedVehicleJourneyRef=reference, **fields, **body))


def delivery(*journeys, time="08:01"):
    frame = xml(RecordedAtTime=at(time).isoformat()) + "".join(journeys)
    inner = xml(EstimatedTimetableDelivery=xml(EstimatedJourneyVersionFrame=frame))
    return f'<Siri xmlns="http://www.siri.org.uk/siri">{xml(ServiceDelivery=inner)}</Siri>'.encode()


ENTRY, EXIT = call("LÄN", "08:10", "08:10"), call("ITÄ", "08:15", side="Arrival")
LATE = delivery(journey(ENTRY, call("KES", "08:13", "08:18", DeparturePlatformName="2"), EXIT))


@pytest.fixture
def fed(tmp_path):
    return Fed(adapter("siri-et", tmp_path))


@pytest.mark.parametrize(
    "payload",
    [
        LATE,
        gzip.compress(LATE),
        LATE.replace(b"+00:00", b""),
        LATE.replace(b"<", b"<s:").replace(b"<s:/", b"</s:").replace(b"xmlns", b"xmlns:s"),
        LATE.decode().encode("utf-16"),
    ],
    ids=["plain", "gzip", "local times", "prefixed", "utf-16"],
)
def test_a_journey_gives_delays_and_platforms(fed, payload):
    fed.take(payload)
    assert (fed.late("1", "W"), fed.late("1", "Mid"), fed.call("1", "Mid").platform) == (
        0,
        300,
        "2",
    )


def test_a_complete_journey_replaces_the_last_and_an_incomplete_one_amends_it(fed):
    fed.take(LATE, delivery(journey(call("LÄN", "08:10", "08:11"), complete="false"), time="08:02"))
    assert (fed.late("1", "W"), fed.late("1", "Mid"), fed.call("1", "Mid").platform) == (
        60,
        300,
        "2",
    )
    fed.take(delivery(journey(ENTRY, call("KES", "08:13"), EXIT), time="08:03"), LATE)
    assert (fed.late("1", "W"), fed.late("1", "Mid"), fed.call("1", "Mid").platform) == (0, 0, "1")


def test_a_journey_a_call_or_the_last_calls_are_cancelled(fed):
    fed.take(delivery(journey(Cancellation="true")))
    assert "1" not in fed.planned
    fed.take(
        delivery(journey(ENTRY, call("KES", "08:13", Cancellation="true"), EXIT), time="08:02")
    )
    assert not fed.call("1", "Mid").stop
    last = call("KES", "08:13", ArrivalStatus="onTime", DepartureStatus="cancelled")
    cut = call("ITÄ", "08:15", side="Arrival", ArrivalStatus="cancelled")
    fed.take(delivery(journey(ENTRY, last, cut), time="08:03"))
    assert fed.sections("1")[-1] == "P1"


def test_a_bad_journey_an_extra_one_and_an_unknown_platform_cost_only_themselves(fed):
    bad = journey(ENTRY.replace("2026", "year"), name="99")
    extra = journey(ENTRY, name="X", ExtraJourney="true")
    good = journey(call("KES", "08:13", "08:18", DeparturePlatformName="7"))
    assert fed.send(delivery(bad, extra, journey(ENTRY, name="other"), good)) == [
        "journey '99': 'year-03-02T08:10:00+00:00' is not a time",
        "the extra train 'X' calls at W: add it with train_added",
        "train '1': unknown platform 'Mid/7'",
    ]
    assert fed.late("1", "Mid") == 300


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b'<!DOCTYPE Siri [<!ENTITY a "aaaa">]><Siri>&a;</Siri>', "DOCTYPE is not allowed"),
        ('<!DOCTYPE Siri [<!ENTITY a "a">]><Siri/>'.encode("utf-16"), "DOCTYPE is not allowed"),
        (b"<Siri>&a;</Siri>", "undefined entity"),
        (b"<a>" * 100, "nested more than"),
        (delivery(journey("<a>" * 100, name="other")), "nested more than"),
        (b'<?xml version="1.0" encoding="none"?><Siri/>', "not XML"),
        (LATE[:-9], "not XML"),
        (gzip.compress(LATE)[:-30], "not XML"),
        (b"\x1f\x8bnonsense", "not gzip"),
        (b"<html/>", "not a SIRI document"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_document_is_refused_whole(fed, payload, cause):
    [reason] = fed.send(payload)
    assert cause in reason
    assert fed.journal == []


def test_a_file_is_never_read_as_an_entity(fed, tmp_path):
    (secret := tmp_path / "secret").write_text("1")
    doctype = f'<!DOCTYPE Siri [<!ENTITY a SYSTEM "{secret.as_uri()}">]>'.encode()
    [reason] = fed.send(doctype + LATE.replace(b"Ref>1<", b"Ref>&a;<"))
    assert ("DOCTYPE" in reason, fed.journal) == (True, [])


def test_the_size_limit_binds_what_is_unpacked(fed):
    [reason] = fed.send(gzip.compress(LATE + b" " * MAX_FEED_BYTES, 1))
    assert "too large" in reason


# Two trains towards Oslo, booked here on the wrong platforms. The lengths are made up.
OSLO = scenario(
    layout(
        *(f"W A{n} B S{n} C" for n in (1, 2, 3, 4)),
        "C E",
        signals="W> A1> A2> A3> A4> B> S1> S2> S3> S4> C>",
        boundaries="W E",
        stations={"Asker": "A1 A2 A3 A4", "Sandvika": "S1 S2 S3 S4"},
        time_zone="Europe/Oslo",
        start=datetime.fromisoformat("2018-08-28T09:05"),
        B={"length_m": 3000},
    ),
    train("311", "W 09:07", "Asker/4 09:08 09:09", "Sandvika/3 09:14:10 09:15", "E 09:17"),
    train("510", "W 09:26", "Asker/4 09:28 09:29", "Sandvika/3 09:34:10 09:35", "E 09:37"),
)
OSLO_TABLE = "kind,feed,ours\ntrain,NSB:ServiceJourney:1-1821-311,311\n"


async def test_the_real_snapshot_gives_the_delays_and_platforms_that_it_states(
    data, mosquitto, tmp_path
):
    (tmp_path / "names.csv").write_text(OSLO_TABLE)
    feeds = (Feed("siri-et", str(tmp_path / "names.csv")),)
    snapshot = gzip.decompress((data / "feeds/siri/bane-nor-et.xml.gz").read_bytes())
    async with ready(mosquitto.url, OSLO, feeds=feeds, budget_s=1) as (daemon, listener):
        await listener.client.publish("siri-et/bane-nor", snapshot)
        plan = await plan_for(listener, "siri-510-1535440116", OSLO)
        assert daemon.status().counts.rejected == 0
    found = {
        name: [
            (call["platform"], call["departure"][11:19]) for call in part(plan, name)["calls"][1:3]
        ]
        for name in ("311", "510")
    }
    assert found == {
        "311": [("3", "07:10:56"), ("4", "07:16:07")],
        "510": [("3", "07:29:00"), ("4", "07:35:00")],
    }
