"""Clocks in bursts, in digits, with no year, on an ambiguous date, and across summer time."""

import json

import numpy as np
import pandas as pd
import pytest

from stefdi.errors import StefdiError
from stefdi.telemetry.tables.table import Notes
from stefdi.telemetry.time.summer_time import SummerTime
from stefdi.telemetry.time.timestamps import Clock, calendar_stamps
from tests.telemetry.bench_data import ROWS, VOLTS, lines
from tests.telemetry.logs import Loaded

EVE = pd.Timestamp("2031-12-31 22:00")
SPELLINGS = {
    "%Y%m%d": 86400,
    "%Y%j": 86400,
    "%Y%m%d%H": 3600,
    "%Y%m%d%H%M": 300,
    "%Y%m%d%H%M%S": 100,
    "%Y%j%H%M%S": 100,
    "%Y%m%d;%H%M%S": 100,
    "%Y%m%d;%H%M": 300,
    "%Y%m%d;%H:%M:%S": 100,
    "%Y %j %H:%M:%S": 100,
    "%j, %H:%M:%S": 100,
    "%j-%H:%M:%S": 100,
    "%j:%H:%M:%S": 100,
}
ENDS = {
    "Europe/Berlin": "2031-10-26 01:00Z",
    "Europe/London": "2024-10-27 01:00Z",
    "America/Denver": "2031-11-02 08:00Z",
    "Australia/Sydney": "2025-04-05 16:00Z",
}


@pytest.mark.parametrize("has_header", [False, True])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_clock_of_digits_or_days_passes_new_year(tmp_path, spelling, has_header):
    period = SPELLINGS[spelling]
    header = "date;" * (";" in spelling) + "time;v\n"
    found = Loaded(tmp_path, header * has_header + lines(f"{{at:{spelling}}};{{v}}", period, EVE))
    np.testing.assert_array_equal(found.rows.time, period * np.arange(ROWS))
    np.testing.assert_array_equal(found.rows.values, VOLTS[:, None])
    assert "%Y" not in spelling or found.start.startswith("2031-12-31")


def test_an_epoch_that_looks_like_a_date_stays_an_epoch(tmp_path):
    found = Loaded(tmp_path, "time,v\n" + "".join(f"{2031010500 + n},{n % 3}\n" for n in range(20)))
    assert found.reader.period == 1


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6])
@pytest.mark.parametrize("header", ["", "rx,v\n"])
def test_an_epoch_in_bursts_is_the_time(tmp_path, per_second, header):
    seconds = 1.93e9 + np.cumsum(np.resize([5, 0.09, 0.015, 0.008], ROWS))
    ticks = (seconds * per_second).astype(np.int64)
    found = Loaded(tmp_path, header + "".join(map("{},{}\n".format, ticks, VOLTS)))
    np.testing.assert_allclose(found.rows.time, ticks / per_second, rtol=0, atol=1e-6)
    np.testing.assert_array_equal(found.rows.values, VOLTS[:, None])


def test_a_total_as_large_as_an_epoch_is_no_time(tmp_path):
    total = 1_900_000_000 + np.cumsum(np.random.default_rng(0).integers(1, 900, ROWS))
    assert Loaded(tmp_path, pd.DataFrame({"v": VOLTS, "sent": total})).reader.time == "none"


def test_an_early_row_is_no_repeat(cli, tmp_path):
    times = np.cumsum(np.resize([1, 1, 1, 1, 0.01], ROWS))
    pd.DataFrame({"time": times, "v": VOLTS}).to_csv(tmp_path / "f.csv", index=False)
    found = cli("inspect", "f.csv", "--format=json")
    assert json.loads(found.stdout)["runs"][0]["repeated_times"] == 0
    assert "19 rows come less than half a period" in found.stderr


@pytest.mark.parametrize(
    ("spelling", "start", "advice"),
    [
        ("08/03/2031 %I:%M:%S %p", "2031-08-03", "--date-order dmy"),
        ("08/03/2031 %H:%M:%S", "2031-03-08", "--date-order mdy"),
        ("08.03.2031 %H:%M:%S", "2031-03-08", ""),
        ("03/03/2031 %H:%M:%S", "2031-03-03", ""),
    ],
)
def test_one_day_that_could_be_either_gets_a_note(tmp_path, spelling, start, advice):
    found = Loaded(tmp_path, "time,v\n" + lines(f"{{at:{spelling}}},{{v}}"))
    assert found.start.startswith(start)
    assert advice in found.notes and bool(advice) == bool(found.notes)


def local_log(zone, period, rows=40):
    """Half of its rows come after the clock is set back."""
    seconds = period * (np.arange(rows) - rows // 2)
    times = (pd.Timestamp(ENDS[zone]) + pd.to_timedelta(seconds, "s")).tz_convert(zone)
    return pd.DataFrame({"time": times.tz_localize(None), "v": np.sin(np.arange(rows)).round(4)})


@pytest.mark.parametrize("period", [0.5, 300, 1800, 2700, 3600])
@pytest.mark.parametrize("zone", ENDS)
def test_the_repeated_hour_is_read_on(tmp_path, zone, period):
    log = local_log(zone, period)
    found = Loaded(tmp_path, log)
    np.testing.assert_array_equal(found.table.index, period * np.arange(40))
    np.testing.assert_array_equal(found.table.v, log.v)
    assert "summer time ends" in found.notes


@pytest.mark.parametrize("period", [600, 3600])
@pytest.mark.parametrize("form", ["newest first", "by tag", "by time", "runs"])
def test_the_repeated_hour_in_other_shapes(tmp_path, form, period):
    log = local_log("Europe/Berlin", period)
    both = pd.concat([log.assign(tag="v"), log.assign(tag="w")]).rename(columns={"v": "value"})
    shapes = {"newest first": log[::-1], "by tag": both, "by time": both.sort_index(kind="stable")}
    shapes["runs"] = shapes["by time"].rename(columns={"tag": "run"})
    found = Loaded(tmp_path, shapes[form]).table
    np.testing.assert_array_equal(np.diff(found.index[-40:]), period)
    np.testing.assert_array_equal(found.iloc[-40:, -1], log.v)


@pytest.mark.parametrize("period", [900, 3600])
def test_a_chunk_may_end_anywhere(period):
    log = local_log("America/Denver", period, 12).time.dt
    fields = {name: getattr(log, name) for name in ("year", "month", "day", "hour", "minute")}
    stamps = calendar_stamps({name: own.to_numpy(float) for name, own in fields.items()})
    for size in range(1, 8):
        clock = Clock("log", None, Notes())
        elapsed = SummerTime(clock).elapsed
        parts = [elapsed(clock.seconds(stamps[at : at + size])) for at in range(0, 12, size)]
        np.testing.assert_array_equal(np.concatenate(parts), period * np.arange(12))


def test_an_hour_back_on_another_date_is_refused_with_no_advice_to_sort(tmp_path):
    log = local_log("Europe/Berlin", 300)
    log["time"] += pd.Timedelta(days=3)
    with pytest.raises(StefdiError, match=r"summer time.*--ignore-time") as refusal:
        Loaded(tmp_path, log)
    assert "Sort the rows" not in str(refusal.value)


def test_a_late_row_within_the_repeated_hour_is_not_a_new_hour(tmp_path):
    log = local_log("Europe/Berlin", 60).iloc[[*range(8), 9, 8, *range(10, 20)]]
    with pytest.raises(StefdiError, match="goes back by 60 s"):
        Loaded(tmp_path, log)
