"""`monitor` gives the same whatever the borders of its chunks, in memory that does not grow."""

import io
import sqlite3
import sys
import tempfile
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow.parquet import ParquetWriter
from stefdi.core._native import ffi

import stefdi
from stefdi.cli import paged_output
from stefdi.cli.output import Format, show_frame
from stefdi.core.loaded import open_model
from stefdi.core.monitor_engine import FINDING, NOVEL
from stefdi.core.relation_stage import RELATION_TEST
from stefdi.inference import alarm_log, monitoring
from stefdi.inference.alarm_spans import follow
from stefdi.inference.alarm_table import monitor_rows
from stefdi.inference.finding_changes import judged
from stefdi.support import temporary
from stefdi.telemetry.formats import delimited, encoding, parquet
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.tables.table import SAMPLE_ROWS, Notes, ReadOptions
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
    monkeypatch.setattr(temporary, "IN_MEMORY_BYTES", 1)


def results(process):
    """Without the lines of progress, which come by the clock."""
    notes = [line for line in process.stderr.splitlines() if not line.startswith("Read ")]
    return process.stdout.splitlines(), notes


@pytest.mark.parametrize(("seed", "form"), [*zip([3, 0, 5, 6], FORMS, strict=True)])
def test_no_border_changes_a_table_or_a_note(cli, model, tmp_path, monkeypatch, seed, form):
    table = troubled_runs(seed)
    path, random = written(table, form, tmp_path), np.random.default_rng(seed)
    style = "--format", {0: "csv", 3: "table", 5: "json", 6: "csv"}[seed]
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
    alarms, shown = [], {}
    for row, watch in np.argwhere(is_change).tolist():
        own = shown.setdefault((rows.run[row], watch), [])
        follow(own, watch, row, findings[row, watch])
        alarms += [each for each in own[-1:] if each.first == row]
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
def test_pages_are_written_as_their_frame_is(capsys, style, rows):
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
    paged_output.show_pages(lambda: iter([page[:1], page[1:]] if rows else [page]), style)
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
        pytest.param(["--rows"], "csv", marks=pytest.mark.slow),
        pytest.param(["--incidents"], "csv.gz", marks=pytest.mark.verify),
        pytest.param([], "parquet", marks=pytest.mark.verify),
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


@pytest.mark.slow
def test_memory_does_not_grow_while_an_alarm_never_clears(tmp_path, monkeypatch):
    limits = {"red": {"volts": (0, 31)}, "yellow": {"volts": (0, 30)}}
    fitted = stefdi.TelemetryMonitor(**limits, persistence=1).fit(bus_rows(2000)).model_
    fitted.save(tmp_path / "limits.stef")
    monitor = monitoring.Monitor(open_model(tmp_path / "limits.stef"))
    monkeypatch.setattr(monitoring, "BATCH_FINDINGS", 1000)
    hovering = bus_rows(10_000).assign(volts=np.resize([30.5, 30.5, 31.5, 31.5], 10_000))
    rows = monitor.reader(hovering, ReadOptions()).load()
    with alarm_log.alarm_log() as log:
        for batch in judged(monitor, map(rows.subset, monitoring.batches(len(rows), 2))):
            log.add(batch)
        tracemalloc.start()
        log.finish()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert sum(1 for _ in log.alarms()) >= 5000
    assert peak < 20 * 5000  # Holding the alarms would take about 1,000 bytes for each.


@pytest.mark.parametrize("table", TABLES)
def test_an_error_late_in_a_file_leaves_no_part_of_a_table(cli, bus, monkeypatch, table):
    cut_small(monkeypatch, 4000, 400, 500)
    text = bus_rows(3000).to_csv(index=False) + "3000,oops,\n" + "3001,28,\n" * 50
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    failed = cli("monitor", "-", "-m", bus, *table, status=1)
    assert not failed.stdout and "data row 3001" in failed.stderr


@pytest.mark.parametrize("table", TABLES)
def test_the_first_page_has_the_columns_and_decimals_of_the_last(cli, bus, monkeypatch, table):
    for name, day, late in (("a", "2031-03-20", "10ms"), ("b", "2031-03-21", "10us")):
        times = pd.Series(pd.date_range(day, periods=900, freq="s"))
        times[700:] += pd.Timedelta(late)
        rows = bus_rows(900).assign(time=times)
        rows.to_csv(f"{name}.csv", index=False, date_format="%Y-%m-%dT%H:%M:%S.%f")
    bus_rows(200).assign(module="left").to_csv("c.csv", index=False)
    command = "monitor", "a.csv", "b.csv", "c.csv", "-m", bus, *table
    whole = results(cli(*command))
    monkeypatch.setattr(paged_output, "PAGE_ROWS", 300 if table == ["--rows"] else 3)
    assert results(cli(*command)) == whole
    assert "module" in whole[0][0] and ".000 " in whole[0][1]


def test_rows_have_the_order_of_day_and_month_that_a_late_date_shows(cli, bus, monkeypatch):
    cut_small(monkeypatch, 4000, 400, 500)
    times = pd.date_range("2031-03-12 23:30", periods=2400, freq="s").strftime("%m/%d/%Y %H:%M:%S")
    bus_rows(2400).assign(time=times).to_csv("late.csv", index=False)
    assert "2031-03-12T23:30:00" in cli("monitor", "late.csv", "-m", bus, "--rows").stdout


def test_an_interruption_cancels_the_batches_that_wait(bus, monkeypatch):
    monitor = monitoring.Monitor(open_model(bus))
    rows = monitor.reader(bus_rows(10), ReadOptions()).load()
    steps, is_ending, shutdown = [], threading.Event(), ThreadPoolExecutor.shutdown

    def slow_step(*_):
        steps.append(is_ending.wait())

    def ending(core, **options):
        shutdown(core, **options | {"wait": False})
        is_ending.set()
        shutdown(core)

    def interrupted():
        yield from [rows] * monitoring.BATCHES_AHEAD
        raise KeyboardInterrupt

    monkeypatch.setattr(monitor.engine, "step", slow_step)
    monkeypatch.setattr(ThreadPoolExecutor, "shutdown", ending)
    with pytest.raises(KeyboardInterrupt):
        list(monitor.stream(interrupted()))
    assert len(steps) <= 1


def test_a_finding_has_the_size_that_the_core_writes():
    assert ffi.sizeof("batch_finding") == FINDING.itemsize


def test_the_head_of_a_heavy_parquet_file_goes_past_a_short_row_group(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "MAX_OPEN_BYTES", 1000)
    monkeypatch.setattr(parquet, "COLUMNS_AT_ONCE", 2)
    rows = pa.Table.from_pandas(bus_rows(SAMPLE_ROWS + 50))
    rows = rows.cast(rows.schema.set(0, rows.field(0).with_nullable(False)))
    with ParquetWriter(tmp_path / "a.parquet", rows.schema) as file:
        for group in (rows[:5], rows[5:]):
            file.write_table(group)
    sources = open_sources([tmp_path / "a.parquet"], ReadOptions(), Notes())
    assert next(sources).table.sample(0).tolist() == list(range(SAMPLE_ROWS))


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
    monkeypatch.setattr(temporary, "IN_MEMORY_BYTES", 1)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    monkeypatch.setattr(parquet, "MAX_OPEN_BYTES", 1000)
    for own in (path, written(bus_rows(2000), "parquet", tmp_path)):
        failed = cli("monitor", own, "-m", bus, "--rows", status=1)
        assert not failed.stdout and "name another in TMPDIR" in failed.stderr
