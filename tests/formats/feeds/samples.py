"""Simulated feed messages about the line W ── Mid ── E, and the real recordings' own areas."""

import json
from datetime import datetime

from google.transit.gtfs_realtime_pb2 import FeedMessage

from rescheduler.formats.feeds import ADAPTERS, read_names
from tests.builders import at, loop, scenario, train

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


def adapter(kind, folder, area=AREA, table=TABLE):
    (folder / "names.csv").write_text(table, encoding="utf-8")
    return ADAPTERS[kind](area, read_names(area, folder / "names.csv"))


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


def seconds(time):
    return int(at(time).timestamp())


def real_run(data):
    return json.dumps(json.loads((data / "feeds/digitraffic/train.json").read_bytes())[0]).encode()
