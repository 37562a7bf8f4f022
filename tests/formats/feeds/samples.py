"""Simulated feed messages about the line W ── Mid ── E, and the real recordings' own areas."""

import csv
import json
from datetime import datetime
from itertools import groupby

from google.transit.gtfs_realtime_pb2 import FeedMessage
from hypothesis import strategies as st
from msgspec.structs import replace

from rescheduler.dispatch import Dispatcher, Settings
from rescheduler.formats.feeds import make_adapter
from rescheduler.formats.ts2 import import_ts2
from rescheduler.railway.errors import EventError
from rescheduler.solver import Limits
from tests.builders import at, loop, scenario, train

ODD = st.sampled_from([None, "", "x", -1, 1e99, [], {}, "0001-01-01", "9999-12-31T23:59:59-23:00"])
LIMITS = Limits(work=300)
AREA = scenario(
    loop(),
    train("1", "W 08:10", "Mid/1 08:12 08:13", "E 08:15"),
    train("night", "W 23:50", "Mid/1 23:52 23:53", "E 23:55"),
)
TABLE = """kind,feed,ours
section,LÄN/01,W
section,KES/01,A
section,KES/02,P1
section,KES/99,
section,ITÄ/01,E
stop,LÄN,W
stop,KES,Mid
stop,ITÄ,E
train,99,night
"""

# Finnish train 1 of 15 July 2020, from Imatra by Simpele to Parikkala.
FINLAND = scenario(
    loop(time_zone="Europe/Helsinki", start=datetime.fromisoformat("2020-07-15T09:30")),
    train("IC1", "W 09:41", "Mid/1 10:07 10:08", "E 10:20"),
)
FINLAND_TABLE = "kind,feed,ours\ntrain,1,IC1\nstop,IMR,W\nstop,SPL,Mid\n"

# A southbound train of New York's line 1, timetabled here two minutes before its forecast.
NEW_YORK = scenario(
    loop(time_zone="America/New_York", start=datetime.fromisoformat("2021-11-26T21:40")),
    train("South", "W 21:48:45", "Mid/1 21:50:30 21:51", "E 21:52:30"),
)
NEW_YORK_TABLE = "kind,feed,ours\ntrain,126050_1..S03R,South\nstop,138S,W\nstop,139S,Mid\n"


def adapter(kind, folder, area=AREA, table=TABLE, **options):
    (folder / "names.csv").write_text(table, encoding="utf-8")
    return make_adapter(kind, area, folder / "names.csv", options)


class Fed:
    """A dispatcher behind an adapter. Every plan that it makes has passed the checker."""

    def __init__(self, feed, start=None, **settings):
        self.feed, self.journal = feed, []
        settings = Settings(**{"expect_positions": feed.has_positions} | settings)
        self.dispatcher = Dispatcher(feed.scenario, settings, start=start)
        self.dispatcher.replan(LIMITS)

    def send(self, payload, topic="feed"):
        """The causes of whatever is refused."""
        refused = []
        for event in self.feed.read(payload, self.dispatcher.now, topic):
            try:
                if isinstance(event, EventError):
                    raise event
                self.dispatcher.apply(event)
                self.journal.append(event)
            except EventError as error:
                refused.append(str(error))
        if self.dispatcher.review():
            self.dispatcher.replan(LIMITS)
        return refused

    def take(self, *payloads):
        for payload in payloads:
            assert self.send(payload) == []

    @property
    def planned(self):
        return {part.id: part for part in self.dispatcher.plan.trains}

    def call(self, train, place, nth=0):
        return [call for call in self.planned[train].calls if call.place == place][nth]

    def late(self, train, place, nth=0):
        call = self.call(train, place, nth)
        if call.planned_departure:
            return (call.departure - call.planned_departure).total_seconds()
        return (call.arrival - call.planned_arrival).total_seconds()

    def sections(self, train):
        return [section for run in self.planned[train].runs for section in run.sections]


def occupation(where="KES/01", time="08:11", **fields):
    station, section = where.split("/")
    message = {
        "id": 7,
        "version": 1,
        "trainNumber": "1",
        "departureDate": "2026-03-02",
        "timestamp": at(time).isoformat(),
        "station": station,
        "trackSection": section,
        "type": "OCCUPY",
    }
    return json.dumps(message | fields).encode()


def row(station, kind, scheduled, actual=None, estimate=None, **fields):
    times = {"scheduledTime": scheduled, "actualTime": actual, "liveEstimateTime": estimate}
    given = {name: at(time).isoformat() for name, time in times.items() if time}
    return {"stationShortCode": station, "type": kind, **given, **fields}


def run(*rows, **fields):
    message = {"trainNumber": 1, "departureDate": "2026-03-02", "version": 5, "timeTableRows": rows}
    return json.dumps(message | fields).encode()


def trip(*stops, name="1", time="08:05", trip_fields=None, **fields):
    update = {"trip": {"trip_id": name, **(trip_fields or {})}, "stop_time_update": stops, **fields}
    header = {"gtfs_realtime_version": "2.0", "timestamp": seconds(time)}
    message = FeedMessage(header=header, entity=[{"id": "e", "trip_update": update}])
    return message.SerializeToString()


def figures(delay):
    return [call.delay_s for call in delay.calls]


def seconds(time):
    return int(at(time).timestamp())


def real_run(data):
    return json.dumps(json.loads((data / "feeds/digitraffic/train.json").read_bytes())[0]).encode()


# Liverpool Street's platform berths in the recording, and the signals that they stand behind.
Q4_TABLE = """kind,feed,ours
berth,Q4/FA11,11
berth,Q4/R013,13
berth,Q4/R021,21
berth,Q4/R029,29
berth,Q4/FA41,41
berth,Q4/0070,351
"""


def liverpool_street(data, start):
    """The TS2 model, on the evening of the Q4 recording."""
    area, _ = import_ts2(data / "ts2/liverpool-st.json", time_zone="Europe/London")
    start = datetime.fromisoformat(f"2026-03-17T{start}")
    return replace(area, layout=replace(area.layout, start=start))


def q4_messages(data, hour):
    """The recording's rows of one hour in the feed's own form, a batch for each second."""
    with (data / "feeds/network-rail/q4-berth-steps.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if f"T{hour}" in row["time"]]
    for time, batch in groupby(rows, lambda row: row["time"]):
        stamp = str(int(datetime.fromisoformat(f"{time}Z").timestamp() * 1000))
        items = ({k: v for k, v in row.items() if v} | {"time": stamp} for row in batch)
        yield json.dumps([{f"{item['msg_type']}_MSG": item} for item in items]).encode()
