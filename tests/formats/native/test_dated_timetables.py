"""Timetables as railways keep them: with dates, repeated numbers, and in workbooks."""

import datetime as dt
import sys

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rescheduler.formats import load_scenario, write_scenario
from rescheduler.formats.io import cells, dates
from rescheduler.formats.native.scenario import check_scenario
from rescheduler.railway.errors import EventError, InputError
from rescheduler.railway.events import Delay, Position
from rescheduler.railway.timetable import shared_day
from rescheduler.simulation.results.run_log import RunLog
from rescheduler.simulation.runs.closed_loop import SolveBudget
from rescheduler.simulation.runs.replay import load_recording, replay
from tests.builders import DAY, loop, scenario, train
from tests.dispatch.railways import Desk, times

HEADER = "train,type,place,arrival,departure"
SATURDAY = DAY + dt.timedelta(5)


@pytest.fixture
def folder(tmp_path):
    write_scenario(scenario(loop()), tmp_path)
    return tmp_path


@pytest.fixture
def load(folder):
    def trains(more_columns, rows):
        (folder / "timetable.csv").write_text("\n".join([HEADER + more_columns, *rows.split(";")]))
        loaded = load_scenario(folder)
        write_scenario(loaded, folder / "again")
        assert load_scenario(folder / "again") == loaded
        return loaded.trains

    return trains


def march(run):
    return [day for day in range(1, 16) if run.runs_on(dt.date(2026, 3, day))]


@pytest.mark.parametrize(
    ("columns", "values", "days"),
    [
        (",days", "2026-03-02", [2]),
        (",days", "Sat Sun 2026-03-02..2026-03-14", [7, 8, 14]),
        (",dates", "03.03.2026 - 05.03.2026 | 13/03/2026", [3, 4, 5, 13]),
        (",days,valid_from", "Mon,2026-03-03", [9]),
        (",valid_from,valid_to", "20260303,4 Mar 2026", [3, 4]),
        (",days,except_dates,extra_dates", "Mon,2026-03-02,2026-03-14", [9, 14]),
    ],
)
def test_ranges_and_exceptions(load, columns, values, days):
    [run] = load(columns, f"T,unit,W,,8:00,{values};T,,E,8:10")
    assert march(run) == days


@pytest.mark.parametrize(
    ("columns", "values", "cause"),
    [
        (",dates", "02/03/2026", "may be 2026-02-03 or 2026-03-02"),
        (",dates", "2026-02-30", "holds no date of the calendar"),
        (",dates", "2026-03-09..2026-03-02", "ends before it begins"),
        (",dates", "2026-03-02 soon", "is not a list of dates"),
        (",valid_to", "46186", "format the cell as a date"),
        (",dates,valid_to", "2026-03-02,2026-03-09", "in one column only"),
        (",dep", "x", "unknown column 'dep'"),
        (",platform", "1", "did you mean 'track'"),
        (",min_dwell", "1", "did you mean 'min_dwell_s'"),
        (",date", "2026-03-02", "did you mean 'dates'"),
    ],
)
def test_a_slip_is_named(load, columns, values, cause):
    with pytest.raises(InputError, match=cause):
        load(columns, f"T,unit,W,,8:00,{values};T,,E,8:10")


def test_a_column_of_the_users_own_is_passed_over_with_a_warning(load, folder):
    assert load(",operator,line,stock", "T,unit,W,,8:00,DB,S1,423;T,,E,8:10") == (
        train("T", "W 8:00", "E 8:10"),
    )
    [warning] = check_scenario(folder)[1]
    assert warning.text.endswith("column operator, line, stock is not read")


def test_a_train_whose_dates_are_over_is_warned_of(load, folder):
    load(",dates", "T,unit,W,,8:00,2025-03-02;T,,E,8:10")
    [warning] = check_scenario(folder)[1]
    assert warning.text.startswith("train T: it runs on no date")


@pytest.mark.parametrize(
    ("cell", "time"),
    [("0808", "8:08"), ("808", "8:08"), ("08:10½", "8:10:30"), ("0810H", "8:10:30")],
)
def test_times_of_a_working_timetable(cell, time):
    assert cells.clock(cell) == cells.clock(time)


def test_a_time_with_its_date_runs_on_that_date(load):
    rows = (
        "T,unit,W,,2026-03-02 23:50,U;T,,Mid,2026-03-02T23:55:00;"
        "U,unit,Mid,,03.03.2026 00:10;U,,W,03.03.2026 00:15"
    )
    first, second = load(",becomes", rows)
    assert march(first) == march(second) == [2]
    assert second.start_s == cells.clock("24:10")
    with pytest.raises(ValueError, match="names a time zone"):
        dates.dated_clock("2026-03-02T08:00:00+01:00")


WEEKEND = "729,unit,W,,8:05,Mon-Fri;729,,E,8:10;729,unit,W,,8:30,Sat Sun;729,,E,8:40"
TWICE = "729,unit,W,,8:05;729,,E,8:10;729,unit,W,,8:30;729,,E,8:40"


def test_one_number_has_other_times_at_weekends(load):
    trains = load(",days", WEEKEND)
    assert times(Desk(loop(), *trains)["729"], 0)[1] == 300
    saturday = Desk(loop(start=dt.datetime.combine(SATURDAY, dt.time(8, 20))), *trains)
    assert times(saturday["729"], 0)[1] == 5 * 86400 + 1800


def test_one_number_runs_twice_in_a_day(load):
    desk = Desk(loop(), *load("", TWICE), horizon_s=3600)
    desk.tell(Delay, "8:01", train="729", delay_s=60)
    desk.tell(Delay, "8:25", train="729", delay_s=120)
    assert times(desk["729@0830"], 0)[1] == 1800 + 120
    with pytest.raises(EventError, match="unknown train '730'"):
        desk.tell(Delay, "8:26", train="730", delay_s=60)


def test_a_late_run_keeps_its_number_while_it_is_on_the_track(load):
    desk = Desk(loop(), *load("", TWICE), horizon_s=3600)
    desk.tell(Position, "8:19", train="729", section="W")
    desk.tell(Position, "8:21", train="729", section="A")
    assert desk["729@0805"].runs
    assert times(desk["729@0830"], 0)[1] == 1800


@pytest.mark.parametrize(("columns", "rows", "runs"), [(",days", WEEKEND, 1), ("", TWICE, 2)])
def test_repeated_numbers_are_simulated_and_verified(load, folder, columns, rows, runs):
    area = scenario(loop(), *load(columns, rows))
    events = folder / "events.jsonl"
    events.write_text(
        '{"type": "delay", "time": "2026-03-02T08:01:00Z", "train": "729", "delay_s": 300}'
    )
    recording = load_recording(area, events)
    summary = replay(recording, SolveBudget(work=40), RunLog(recording.scenario, None))
    assert (summary.faults, summary.rejected, summary.scores[0].finished) == ((), 0, runs)
    assert max(run.delay_s for run in summary.scores[0].trains) > 0


def test_a_turnaround_means_the_next_run_of_the_number(load):
    rows = (
        "1,unit,W,,8:00,2;1,,Mid,8:05;1,unit,W,,9:00,2;1,,Mid,9:05;"
        "2,unit,Mid,,8:15;2,,W,8:20;2,unit,Mid,,9:15;2,,W,9:20"
    )
    turns = {run.id: run.becomes for run in load(",becomes", rows) if run.becomes}
    assert turns == {"1@0800": "2@0815", "1@0900": "2@0915"}


def test_one_number_cannot_be_on_two_runs_at_once(load):
    with pytest.raises(InputError, match=r"line 4: .* 729 has two runs at once on a Saturday"):
        load(",days", WEEKEND.replace("Mon-Fri", "Mon-Sat").replace("8:30", "8:07"))


def test_an_arrival_and_a_departure_on_rows_of_their_own_are_one_run(load):
    [run] = load("", "T,unit,W,,8:00;T,unit,Mid,8:02;T,unit,Mid,,8:03;T,unit,E,8:05")
    assert len(run.calls) == 4


SOME_DAY = st.integers(0, 30).map(lambda n: DAY + dt.timedelta(n))
PERIODS = st.lists(st.tuples(SOME_DAY, SOME_DAY).map(sorted).map(tuple), max_size=2).map(tuple)
CALENDARS = st.fixed_dictionaries(
    {"days": st.sets(st.integers(0, 6)).map(tuple)}
    | dict.fromkeys(("dates", "except_dates", "extra_dates"), PERIODS)
)


@given(CALENDARS, CALENDARS)
def test_the_first_shared_day_is_found(one, other):
    pair = [train("T", "W 8:00", "E", **fields) for fields in (one, other)]
    days = (DAY + dt.timedelta(n) for n in range(40))
    first = next((day for day in days if all(run.runs_on(day) for run in pair)), None)
    assert shared_day(*pair, since=DAY) == first


def save_workbook(folder, *rows):
    (folder / "timetable.csv").unlink(missing_ok=True)
    book = openpyxl.Workbook()
    book.active.append(["About this timetable"])
    sheet = book.create_sheet("Trains")
    for row in (["Winter"], [], [*HEADER.title().split(","), "Track", "Dates"], *rows):
        sheet.append(row)
    book.save(folder / "timetable.xlsx")


def test_a_workbook(folder):
    save_workbook(
        folder,
        [729, "unit", "W", None, dt.time(23, 58), None, DAY],
        [None, None, "Mid", dt.timedelta(hours=24, minutes=1), "2403", 1.0],
        [None, None, "E", dt.datetime.fromisoformat("1900-01-01 00:05")],
    )
    [run] = load_scenario(folder).trains
    assert (run.id, march(run), run.calls[1].track) == ("729", [2], "1")
    clocks = [s for call in run.calls for s in (call.arrival_s, call.departure_s) if s]
    assert clocks == [cells.clock(text) for text in ("23:58", "24:01", "24:03", "24:05")]


def test_a_workbook_that_cannot_be_read_says_why(folder, monkeypatch):
    save_workbook(folder, ["T", "unit", "W", None, "=TIME(8,0,0)"], ["T", None, "E"])
    with pytest.raises(InputError, match="Trains!E4: its formula has no value"):
        load_scenario(folder)
    (folder / "timetable.xlsx").write_text(HEADER)
    with pytest.raises(InputError, match=r"no readable \.xlsx workbook"):
        load_scenario(folder)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"needs openpyxl.*rescheduler\[xlsx\]"):
        load_scenario(folder)
