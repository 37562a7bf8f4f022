"""Timetables as people and spreadsheets save them."""

import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rescheduler.formats import load_scenario, write_scenario
from rescheduler.formats.io import cells
from rescheduler.formats.io.csv_files import read_table, write_table
from rescheduler.railway.errors import InputError
from tests.builders import loop, scenario, train

CLEAN = """\
train,type,place,track,arrival,departure,min_dwell_s,entry_speed_mps
Zug ü,unit,W,,,23:58:00,,12.5
Zug ü,,Mid,1,24:01:00,24:03:00,30,
Zug ü,,E,,24:05:00,,,
"""
MEANT = train("Zug ü", "W 23:58", "Mid/1 24:01 24:03", "E 24:05", entry_speed_mps=12.5)


@pytest.fixture
def load(tmp_path):
    def trains(content):
        write_scenario(scenario(loop()), tmp_path)
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "timetable.csv").write_bytes(data)
        return load_scenario(tmp_path).trains

    return trains


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encoding_and_line_ends_do_not_matter(load, encoding, line_end):
    assert load(CLEAN.replace("\n", line_end).encode(encoding)) == (MEANT,)


SAVED = {
    "semicolons": CLEAN.replace(",", ";").replace("12.5", "12,5"),
    "tabs": CLEAN.replace(",", "\t"),
    "quoted decimal comma": CLEAN.replace("12.5", '"12,5"'),
    "title": 'sep=,\n"Trains, by place",,\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "headings": CLEAN.replace("train,type", "Train , TYPE").replace("min_dwell_s", "Min dwell (s)"),
    "header again": CLEAN + CLEAN.splitlines()[0],
    "notes": CLEAN.replace("mps\n", "mps,Note\n").replace("12.5", "12.5,ask first"),
    "merged cells": CLEAN.replace("Zug ü,,", ",,"),
    "clock wraps": CLEAN.replace("24:0", "0:0"),
    "Excel's day": CLEAN.replace("24:0", "01/01/1900 00:0"),
    "twelve hours": CLEAN.replace("23:58:00", "11:58 PM").replace("24:05:00", "12:05 AM"),
    "respelt names": CLEAN.replace("Mid,1", "MID,1.0"),
    "decomposed": CLEAN.replace("ü", "u\u0308"),
    "units": CLEAN.replace(",30,", ",30 s,").replace("12.5", "12.5 m/s"),
}


@pytest.mark.parametrize("name", SAVED)
def test_the_same_timetable_saved_another_way(load, name):
    assert load(SAVED[name]) == (MEANT,)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("12.5", "12,5"), "line 2: '5' stands under no heading"),
        (CLEAN.replace(",30,", ",1.200,"), "line 3: .* may be 1200 or a decimal"),
        (CLEAN.replace("23:58:00", "23.58"), "line 2: .* write it as 8:03"),
        (CLEAN.replace("Zug ü", "1.00E+05"), "a spreadsheet took for a number"),
        (CLEAN.replace("departure", "depature"), "did you mean 'departure'"),
        (CLEAN.replace("track", "arrival"), "'arrival' is there twice"),
        (CLEAN.replace("ü,,E", "ü,long,E"), "line 4: .* type is 'long' here, but 'unit'"),
        (CLEAN.replace(",W,", ',"W,'), "line 2: a quote is opened and not closed"),
        (CLEAN.replace("Zug ü", "Поезд").encode("cp1251"), "line 2: .* save the file as UTF-8"),
        (CLEAN.encode() + b"\xfc", "line 5: unreadable text"),
        (b"PK\x03\x04", "save it as CSV"),
        (b"", "found no header row"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_ambiguous_is_refused_by_name(load, content, cause):
    with pytest.raises(InputError, match=cause):
        load(content)


@pytest.mark.parametrize("cell", ["8:03", "08:03:00", "8h03", "8.03.00", "8:03 am", "0,335416667"])
def test_spellings_of_a_time(cell):
    assert cells.clock(cell) == 8 * 3600 + 180


def test_days():
    assert cells.days("Mon-Wed, sunday") == (0, 1, 2, 6)
    assert cells.days("Sa - Mo") == (0, 5, 6)
    assert cells.days("Daily") == tuple(range(7))


@given(st.text("=+-@'\",; aü1", min_size=1).map(str.strip).filter(bool))
def test_names_stay_text_in_a_spreadsheet_and_come_back_the_same(tmp_path_factory, name):
    path = tmp_path_factory.getbasetemp() / "names.csv"
    write_table(path, ["name", "delay"], [[name, -5]])
    [_, (written, delay)] = csv.reader(path.read_text("utf-8-sig").splitlines())
    assert written[0] not in "=+-@"
    assert delay == "-5"
    assert read_table(path, ["name", "delay"])[0].cells["name"] == name
