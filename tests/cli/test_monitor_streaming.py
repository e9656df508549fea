"""`monitor` gives the same whatever the borders of its chunks, in memory that does not grow."""

import io
import json
import sqlite3
import sys
import tempfile
import tracemalloc
from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.cli import paged_output
from stefdi.cli.output import Format, show_frame
from stefdi.core.loaded import open_model
from stefdi.core.monitor_engine import FINDING, NOVEL
from stefdi.core.relation_stage import RELATION_TEST
from stefdi.inference import alarm_log, monitoring, run_records
from stefdi.inference.alarm_spans import alarms_of
from stefdi.inference.alarm_table import monitor_rows
from stefdi.telemetry.formats import delimited, encoding, parquet
from stefdi.telemetry.tables.table import ReadOptions
from tests.troubled_runs import FORMS, troubled_monitor, troubled_runs, written

TABLES = [], ["--incidents"], ["--rows"]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("streaming") / "troubled.stef"
    troubled_monitor().save(path)
    return path


def cut_small(monkeypatch, block_bytes, findings, page_rows):
    for module in (encoding, delimited):
        monkeypatch.setattr(module, "BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(parquet, "CHUNK_CELLS", block_bytes // 8)
    monkeypatch.setattr(parquet, "MAX_OPEN_BYTES", 20_000)
    monkeypatch.setattr(parquet, "COLUMNS_AT_ONCE", 3)
    monkeypatch.setattr(monitoring, "BATCH_FINDINGS", findings)
    monkeypatch.setattr(paged_output, "PAGE_ROWS", page_rows)
    monkeypatch.setattr(run_records, "IN_MEMORY_BYTES", 1)


def results(process):
    """Without the lines of progress, which come by the clock."""
    notes = [line for line in process.stderr.splitlines() if not line.startswith("Read ")]
    return process.stdout.splitlines(), notes


@pytest.mark.parametrize(("seed", "form"), [*zip([3, 0, 5, 6], FORMS, strict=True)])
def test_no_border_changes_a_table_or_a_note(cli, model, tmp_path, monkeypatch, seed, form):
    table = troubled_runs(seed)
    path, random = written(table, form, tmp_path), np.random.default_rng(seed)
    style = "--format", ["csv", "json"][seed % 2]
    commands = [("monitor", path, "-m", model, *style, *each) for each in TABLES]
    whole = [results(cli(*each)) for each in commands]
    assert len(whole[1][0]) > 10 and len(whole[2][0]) > len(table)
    assert "were not judged" in " ".join(whole[0][1])
    for command, expected, page in zip(commands, whole, (3, 3, 400), strict=True):
        cut_small(monkeypatch, *random.integers([9000, 300], [20_000, 900]).tolist(), page)
        assert results(cli(*command)) == expected


def by_definition(findings, rows):
    """Alarms and incidents from every row's findings at once, with no batches and no log."""
    before = np.roll(findings, 1, axis=0)
    before[rows.starts_run] = np.zeros((), FINDING)
    is_change = (findings["test"] == RELATION_TEST) & (findings["test"] != before["test"])
    is_change &= findings["reason"] != 0
    for name in ("reason", "is_accepted"):
        is_change |= findings[name] != before[name]
    at, watches = np.nonzero(is_change)
    alarms = alarms_of(at, watches, rows.run[at], findings[at, watches])
    causes, ends_run, incidents = findings["cause"], np.roll(rows.starts_run, -1), []
    standing = dict(enumerate((causes == np.arange(causes.shape[1])).T))
    for cause, is_on in (standing | {NOVEL: (causes == NOVEL).any(axis=1)}).items():
        firsts = np.flatnonzero(is_on & (rows.starts_run | ~np.roll(is_on, 1)))
        lasts = np.flatnonzero(is_on & (ends_run | ~np.roll(is_on, -1)))
        for first, last in zip(firsts, lasts, strict=True):
            incidents.append((first, cause, None if ends_run[last] else last, []))
    incidents.sort()
    for alarm in alarms:
        last = alarm.first + ends_run[alarm.first :].argmax() if alarm.last is None else alarm.last
        own = causes[alarm.first : last + 1, alarm.watch]
        for row in np.flatnonzero(np.diff(own, prepend=-1)):
            if same := [each for each in incidents if each[1] == own[row]]:
                begun = [each for each in same if each[0] <= alarm.first + row] or same[:1]
                begun[-1][3].append((alarm.first, alarm.watch))
    return alarms, incidents


@pytest.mark.parametrize(("seed", "batch_rows"), [(0, 1), (1, 7), (8, 33), (9, 250), (16, 64)])
def test_the_log_gives_the_alarms_and_incidents_of_the_whole(model, monkeypatch, seed, batch_rows):
    monitor = monitoring.Monitor(open_model(model))
    rows = monitor.reader(troubled_runs(seed, min(400 * batch_rows, 900)), ReadOptions()).load()
    findings = monitor.step(rows.values, rows.step, rows.run, monitor.fresh(3))
    alarms, incidents = by_definition(findings, rows)
    assert any(each.settled for each in alarms) and NOVEL in [each[1] for each in incidents]
    monkeypatch.setattr(monitoring, "BATCH_FINDINGS", batch_rows * len(monitor.names))
    found = monitor_rows(monitor, rows)

    def plain(each):
        return each.watch, each.first, each.settled, each.last, each.finding.tolist()

    assert list(map(plain, found.spans)) == list(map(plain, alarms))
    assert incidents == [
        (each.first, each.cause, each.last, [(alarm.first, alarm.watch) for alarm in each.alarms])
        for each in found.incidents
    ]
    for each in (*found.spans, *found.incidents):
        run, _, start, end = each.timing
        assert (run, start) == (rows.run[each.first], rows.time[each.first])
        assert end == rows.time[each.first if each.last is None else each.last]


def test_a_report_changes_no_table_and_no_score(cli, model, tmp_path, monkeypatch):
    table = troubled_runs(1, 400)
    table["label"] = np.where(table.time % 2000 > 1700, "fault", "healthy")
    path = written(table, "csv", tmp_path)
    monkeypatch.setattr("stefdi.report.alarm_page.render_alarm_page", lambda *_: b"")
    cut_small(monkeypatch, 20_000, 900, 500)
    for at, command in enumerate([["evaluate"], *(["monitor", *each] for each in TABLES)]):
        lines, notes = results(cli(*command, path, "-m", model))
        drawn = results(cli(*command, path, "-m", model, "--report", f"{at}.html"))
        assert (lines, [*notes, f"Wrote {at}.html."]) == drawn


@pytest.mark.parametrize("style", Format)
@pytest.mark.parametrize("rows", [0, 4])
def test_a_page_is_written_as_a_frame_is(capsys, style, rows):
    page = pd.DataFrame(
        {
            "=run": ["=1+1", 'a,"b"', "\x1b[2J\n", ""],
            "last_row": pd.Series([1, None, 2**60 + 1, 1], dtype="Int64"),
            "time": [1767225600.25, np.nan, 0.1 + 0.2, np.inf],
            "mixed": np.array([7, "é", None, 0.5], object),
            "score": [1234567.5, -1e-9, 1.0, 1.0],
            "empty": None,
        }
    )[:rows]
    show_frame(page.astype(object).where(page.notna(), None), style)
    expected = capsys.readouterr().out
    paged_output.show_pages([page], style)
    assert capsys.readouterr().out == expected


@pytest.fixture(scope="module")
def bus(tmp_path_factory):
    """A model of a fast channel and a slow one, with a limit that noise crosses all the time."""
    path = tmp_path_factory.mktemp("bus") / "bus.stef"
    monitor = stefdi.TelemetryMonitor(red={"volts": (0, 28.97)}, persistence=1)
    with pytest.warns(UserWarning, match="in its own training rows"):
        monitor.fit(bus_rows(2000)).model_.save(path)
    return path


def bus_rows(count):
    random, at = np.random.default_rng(0), np.arange(count)
    volts = np.where(at % 97 == 96, np.nan, 28 + random.uniform(-1, 1, count))
    heat = np.where(at % 10, np.nan, 20 + random.uniform(-1, 1, count))
    return pd.DataFrame({"time": at, "volts": volts, "heat": heat}).round(3)


@pytest.mark.parametrize(
    ("table", "form"),
    [
        pytest.param([], "csv", marks=pytest.mark.slow),
        pytest.param(["--incidents"], "csv.gz", marks=pytest.mark.verify),
        pytest.param(["--rows"], "parquet", marks=pytest.mark.verify),
    ],
)
def test_memory_does_not_grow_with_the_rows(cli, bus, tmp_path, monkeypatch, table, form):
    """The file has two runs in turn, empty cells, a slow channel and an alarm every 70 rows."""
    cut_small(monkeypatch, 1 << 14, 2000, 50 if table != ["--rows"] else 1000)

    def peak(rows):
        runs = pd.concat([bus_rows(rows // 2).assign(run=name) for name in "ab"])
        path = written(runs.sort_values("time", kind="stable"), form, tmp_path)
        with (tmp_path / "out.txt").open("w") as out, redirect_stdout(out):
            tracemalloc.start()
            try:
                cli("monitor", path, "-m", bus, *table)
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()

    cli("monitor", written(bus_rows(50), form, tmp_path), "-m", bus, *table)  # for its imports
    short, long = peak(10_000), peak(60_000)
    assert (tmp_path / "out.txt").read_text().count("\n") > 400
    assert long - short < 12 * 50_000  # Loading the rows would take over 50 bytes for each.


@pytest.mark.parametrize("style", Format)
def test_an_error_after_some_rows_says_that_they_are_not_all(cli, bus, monkeypatch, style):
    cut_small(monkeypatch, 4000, 400, 500)
    text = bus_rows(3000).to_csv(index=False) + "3000,oops,\n" + "3001,28,\n" * 50

    def failed(*options):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        return cli("monitor", "-", "-m", bus, "--format", style.value, *options, status=1)

    cut = failed("--rows")
    rows = len(cut.stdout.splitlines()) - 1
    assert rows >= 1000 and "data row 3001" in cut.stderr
    assert f"The output is cut short: it has only the first {rows:,} rows." in cut.stderr
    if style is Format.json:
        with pytest.raises(json.JSONDecodeError):
            json.loads(cut.stdout)
    alarms = failed()
    assert not alarms.stdout and "data row 3001" in alarms.stderr and "cut" not in alarms.stderr


def test_later_pages_keep_the_columns_and_the_decimals(cli, bus, tmp_path, monkeypatch):
    start = pd.Timestamp("2031-03-20")
    table = bus_rows(60).assign(time=pd.date_range(start, periods=60, freq="s"))
    table.loc[5, "time"] += pd.Timedelta("10ms")
    table.to_csv(tmp_path / "a.csv", index=False, date_format="%Y-%m-%dT%H:%M:%S.%f")
    bus_rows(60).assign(module="left").to_csv(tmp_path / "b.csv", index=False)
    monkeypatch.setattr(paged_output, "PAGE_ROWS", 20)
    done = cli("monitor", "a.csv", "b.csv", "-m", bus, "--rows", "--format", "csv")
    found = pd.read_csv(io.StringIO(done.stdout))
    assert found.run.tolist() == ["a"] * 60 + ["b/left"] * 60
    assert found.time[59] == "2031-03-20T00:00:59.000"
    assert "each later module follows the name of its run" in done.stderr


def test_rows_are_not_left_with_a_date_that_proves_wrong(cli, bus, monkeypatch):
    cut_small(monkeypatch, 4000, 400, 100)
    times = pd.date_range("2031-03-12 23:30", periods=2400, freq="s").strftime("%m/%d/%Y %H:%M:%S")
    bus_rows(2400).assign(time=times).to_csv("late.csv", index=False)
    command = "monitor", "late.csv", "-m", bus, "--rows"
    assert "Give --date-order.\nThe output is cut short" in cli(*command, status=1).stderr
    assert "2031-03-12T23:30:00" in cli(*command, "--date-order", "mdy").stdout


def test_a_temporary_folder_with_no_room_is_named(cli, bus, tmp_path, monkeypatch):
    path, connect = written(bus_rows(20_000), "csv", tmp_path), sqlite3.connect

    def cramped(name):
        database = connect(name)
        database.execute("PRAGMA max_page_count = 8")
        return database

    with monkeypatch.context() as patch:
        patch.setattr(alarm_log.sqlite3, "connect", cramped)
        assert (
            "temporary folder (database or disk" in cli("monitor", path, "-m", bus, status=1).stderr
        )
    monkeypatch.setattr(run_records, "IN_MEMORY_BYTES", 1)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert "name another in TMPDIR" in cli("monitor", path, "-m", bus, status=1).stderr
