"""Tables of events, in the forms that people type and that stefdi prints; and their scores."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi import StefdiError
from stefdi.cli.output import Format, show_frame
from stefdi.inference.alarm_scores import GRACE_ROWS, AlarmScores, score_alarms
from stefdi.telemetry.events import read_channel_events
from stefdi.telemetry.rows import AnyRateReader
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.tables.table import Notes, ReadOptions
from stefdi.telemetry.verdicts import read_verdicts

TIMES = pd.date_range("2031-06-05 12:00", periods=100, freq="1min")
EPOCH = int(TIMES[0].timestamp())
VOLTS = 28 + np.sin(np.arange(100) / 3)


def placed(folder, events, time=TIMES, date_order=None, **columns):
    """The events' spans in telemetry with these columns, and the notes."""
    if isinstance(events, str):
        (folder / "e.csv").write_text(events)
    notes, options = Notes(), ReadOptions(date_order=date_order)
    table = pd.DataFrame({"time": time, "v": VOLTS, **columns}).dropna(axis=1)
    reader = AnyRateReader(open_sources(table, options, notes), options, notes)
    rows = reader.load()
    given = folder / "e.csv" if isinstance(events, str) else events
    found = read_channel_events(given, SimpleNamespace(run=rows.run, time=rows.time), reader, [])
    return [each if each[2] else each[:2] for each in found], "\n".join(notes)


@pytest.mark.parametrize("time", [TIMES, TIMES.tz_localize("UTC"), EPOCH + 60 * np.arange(100)])
@pytest.mark.parametrize(
    "text",
    [
        "start,end\n2031-06-05T12:10:00,2031-06-05T12:20:00\n",
        "start,end\n2031-06-05 12:09:30,2031-06-05 12:20",
        "start\tend\n2031-06-05T14:10:00+02:00\t2031-06-05T12:20:00Z\n",
        "Start;End;Note\n05.06.2031 12:10;05.06.2031 12:20;heater, again\n",
        "Known faults\n\nstart_time,end_time\n6/5/2031 12:10 PM,6/5/2031 12:20 PM\nChecked\n",
        "start date,start time,end date,end time\n5 Jun 2031,12:10,5 Jun 2031,12:20\n",
        "start_date,start_time_utc,end_date,end_time_utc\n2031-06-05,12:10,2031-06-05,12:20\n",
        "date,start,end\n2031-06-05,12:10,12:20\n",
        "date,start,end\n2031-01-01,2031-06-05 12:10,2031-06-05 12:20\n",
        "start,end\n2031-06-05T14:10+02:00,14:20\n",
        "start end\n2031-06-05 12:10:00 2031-06-05 12:20:00\n",
        "| run | from | to |\n|---|---|---|\n| 0 | 2031-156T12:10:00 | 2031-156T12:20:00 |\n",
        f"start,end\n{EPOCH + 600},{EPOCH + 1200}\n",
        f"start,end\n{EPOCH + 600}000,{EPOCH + 1200}000\n",
        "start,end\n20310605121000,20310605122000\n",
        "start,end\n48004.506944,48004.513889\n",
        "run,start,end\n0.0,600,1200\n",
        "start [min],end [min]\n10,20\n",
        "start;end\nmin;min\n9,5;20,25\n",
        "first_row,last_row,start,end\n10,20,0,1\n",
    ],
)
def test_one_event_in_many_spellings(tmp_path, text, time):
    assert placed(tmp_path, text, time)[0] == [(10, 20)]


def test_events_in_a_data_frame_a_workbook_and_parquet(tmp_path):
    events = pd.DataFrame({"start": TIMES[[10, 90]], "end": [TIMES[20], pd.NaT]})
    events.to_excel(tmp_path / "e.xlsx", index=False)
    events.to_parquet(tmp_path / "e.parquet")
    for given in (events, tmp_path / "e.xlsx", tmp_path / "e.parquet"):
        spans, notes = placed(tmp_path, given)
        assert spans == [(10, 20), (90, 99)] and "1 events have no end" in notes


def test_plain_seconds_are_on_the_telemetry_s_own_clock(tmp_path):
    for text in (
        "start,end\n1005,1010\n",
        "date,start,end\n2031-06-05,00:16:45,00:16:50\n",
        "start,end\n00:16:45,00:16:50\n",
    ):
        assert placed(tmp_path, text, 1000 + np.arange(100) / 2)[0] == [(10, 20)]
    assert placed(tmp_path, "start,end\n1e-5,2e-5\n", np.arange(100) * 1e-6)[0] == [(10, 20)]


def test_times_of_day_are_placed_in_telemetry_that_has_only_those(tmp_path):
    night = pd.date_range("2031-06-05 23:00", periods=100, freq="1min").strftime("%H:%M:%S")
    text = "start,end\n22:50,23:05\n11:10 PM,11:20 PM\n23:50,00:10\n00:20,00:30\n"
    assert placed(tmp_path, text, night)[0] == [(0, 5), (10, 20), (50, 70), (80, 90)]
    assert placed(tmp_path, "start,end\n600,1200\n", night)[0] == [(10, 20)]


def test_a_spreadsheet_s_rounded_days_lose_no_row(tmp_path):
    assert placed(tmp_path, "start,end\n48004.50556,48004.50694\n")[0] == [(8, 10)]


def test_a_last_row_is_never_taken_for_a_cut_one(tmp_path):
    text = "start,end,channel\n" + "0,60,bus_current\n" * 4
    assert placed(tmp_path, text + "600,1200,bus")[0][-1] == (10, 20, "bus")
    assert placed(tmp_path, text + "600,1200\n")[0][-1] == (10, 20)


def test_an_end_with_no_time_of_day_takes_in_its_day(tmp_path):
    hours = pd.date_range("2031-06-20", periods=100, freq="1h")
    for day in ("2031-06-21", "21.06.2031", "20310621"):
        assert placed(tmp_path, f"start,end\n{day},{day}\n", hours)[0] == [(24, 47)]
    text = "start,end\n2031-06-20 01:00,2031-06-20 02:00\n2031-06-21,2031-06-21\n"
    assert placed(tmp_path, text, hours)[0] == [(1, 2), (24, 47)]
    spans, notes = placed(tmp_path, pd.DataFrame({"start": hours[[0]], "end": hours[[24]]}), hours)
    assert spans == [(0, 24)] and "that day is left out" in notes


def test_an_event_with_one_date_may_pass_midnight(tmp_path):
    hours = pd.date_range("2031-06-20", periods=100, freq="1h")
    spans, notes = placed(tmp_path, "date,from,to\n2031-06-20,23:00,01:00\n", hours)
    assert spans == [(23, 25)] and "past midnight" in notes


def test_dates_that_fit_in_either_order_need_the_option(tmp_path):
    days, text = pd.date_range("2031-05-01", periods=100), "start,end\n05/06/2031,05/06/2031\n"
    with pytest.raises(StefdiError, match="Give --date-order"):
        placed(tmp_path, text, days)
    assert placed(tmp_path, text, days, "mdy")[0] == [(5, 5)]
    assert placed(tmp_path, text, days, "dmy")[0] == [(35, 35)]
    assert placed(tmp_path, text.replace("/", "."), days)[0] == [(35, 35)]


def test_times_say_which_run_is_meant_unless_the_runs_overlap(tmp_path):
    runs, text = ["b"] * 50 + ["a"] * 50, "start,end\n2031-06-05 12:40,2031-06-05 13:00\n"
    spans, notes = placed(tmp_path, text, TIMES[np.r_[50:100, :50]], run=runs)
    assert spans == [(90, 99), (0, 10)] and "reach into several runs" in notes
    twice = TIMES[np.r_[:50, :50]]
    with pytest.raises(StefdiError, match="must say which run"):
        placed(tmp_path, text, twice, run=runs)
    spans, notes = placed(tmp_path, "run,start,end\na,60,120\nc,0,60\n", twice, run=runs)
    assert spans == [(51, 52)] and "Left out 1 of the 2 events" in notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("when,what\n2031-06-05,sag\n", r"or start and end \(found: when, what\)"),
        ("start,end\n0,60\n120,60\n", "data row 2: give start and end, in that order"),
        ("start,end\n0,60\n,60\n", "data row 2: give start and end"),
        ("start,end\n2031-06-05 12:00,soon\n", r"'soon' cannot be read.*00.5Z\.$"),
        ("start,end\n2031-06-05 12h10,2031-06-05 12h20\n", "time of day in '2031-06-05 12h10'"),
        ("start,end\n2031-06-05 12:10,2031-06-05 1 PM\n", "time of day in '2031-06-05 1 PM'"),
        ("date,start,end\n2031-06-05,1210,1220\n", "Write times of day as 12:00"),
        ("date,start,end\n2031-06-05,12:20,12:10\n", "in that order of time"),
        ("start,end\n12:10,12:20\n", "the times have no date"),
        ("start,end\n1,5,2,5\n", "4 cells where the table has 2"),
        ("first_row;last_row\n1.000;2.000\n", "of thousands"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(StefdiError, match=cause):
        placed(tmp_path, text)


@pytest.fixture(scope="module")
def alarms():
    history = pd.DataFrame({"+X [V]": np.resize(VOLTS[:94], 600)})
    later = pd.DataFrame({"time": TIMES, "+X [V]": VOLTS})
    later.loc[np.r_[10:20, 90:100], "+X [V]"] += 9
    return stefdi.TelemetryMonitor().fit(history).model_.monitor(later)


@pytest.mark.parametrize("style", Format)
def test_the_alarms_that_stefdi_prints_are_events_and_take_verdicts(
    tmp_path, capsys, alarms, style
):
    def printed(table):
        show_frame(table.astype(object).where(table.notna(), None), style)
        return capsys.readouterr().out

    assert len(alarms) == 2 and pd.isna(alarms.last_row[1])
    expected = [(*alarms.loc[0, ["first_row", "last_row"]], "+X"), (alarms.first_row[1], 99, "+X")]
    for table in (alarms, alarms.drop(columns=["first_row", "last_row"])):
        assert placed(tmp_path, printed(table))[0] == expected
    assert placed(tmp_path, printed(alarms[:0]))[0] == []
    (tmp_path / "v").write_text(printed(alarms.assign(verdict=["false", "real"])))
    marked = read_verdicts(tmp_path / "v", Notes())
    assert [(each.channel, each.verdict) for each in marked] == [("+X", "false"), ("+X", "real")]


def plain_scores(is_on, runs, events, is_settled):
    """The rule of docs/monitor.md, a row at a time."""
    widened = [
        [
            row
            for row in range(first, min(last + GRACE_ROWS + 1, len(runs)))
            if runs[row] == runs[first]
        ]
        for first, last in events
    ]
    delays = tuple(next((row - own[0] for row in own if is_on[row]), None) for own in widened)
    normal, groups = set(range(len(runs))).difference(*widened), []
    for row in np.flatnonzero(is_on).tolist():
        if groups and row - groups[-1][1] < GRACE_ROWS and runs[row] == runs[groups[-1][1]]:
            groups[-1][1] = row
        else:
            groups.append([row, row])
    false = sum(normal >= set(range(first, last + 1)) for first, last in groups)
    counts = (sum(bool(own[row]) for row in normal) for own in (is_on, is_settled))
    return AlarmScores(delays, false, len(normal), *counts)


def test_the_scores_are_those_of_the_plain_rule():
    rng = np.random.default_rng(0)
    for _ in range(200):
        runs = np.sort(rng.integers(0, rng.integers(1, 5), rng.integers(1, 1500)))
        is_on, is_settled = rng.random((2, len(runs))) < rng.choice([0, 0.003, 0.02, 0.5])
        firsts = rng.integers(0, len(runs), rng.integers(0, 8))
        ends = np.searchsorted(runs, runs[firsts], "right")
        events = np.c_[firsts, np.minimum(firsts + rng.integers(0, 99, len(firsts)), ends - 1)]
        given = is_on, runs, events, is_settled
        assert score_alarms(*given) == plain_scores(*given)


def test_events_cover_the_rows_between_their_times(tmp_path):
    rng = np.random.default_rng(1)
    for _ in range(10):
        time, runs = np.cumsum(rng.integers(1, 9, 100)), np.sort(rng.integers(0, 4, 100))
        edges = np.sort(rng.integers(-50, time[-1] + 50, (30, 2)))
        covered = (
            np.flatnonzero((time >= start) & (time <= end) & (runs == run))
            for start, end in edges
            for run in range(4)
        )
        events = pd.DataFrame(edges, columns=["start", "end"])
        assert placed(tmp_path, events, time, run=runs)[0] == [
            (own[0], own[-1]) for own in covered if len(own)
        ]
