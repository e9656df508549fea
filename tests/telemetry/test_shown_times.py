"""The time that is shown for a row is the one that its file has."""

import numpy as np
import pandas as pd
import pytest

from tests.telemetry.logs import Loaded

START = pd.Timestamp("2031-01-15 08:00")


def shown(found):
    return pd.to_datetime(found.reader.as_written(found.rows.run, found.rows.time)).tolist()


def log_of(times):
    return pd.DataFrame({"time": times, "v": np.sin(np.arange(len(times))).round(4)})


def local(zone, start, step, rows):
    return pd.date_range(start, periods=rows, freq=step, tz=zone).tz_localize(None)


@pytest.mark.parametrize("form", ["wide", "long", "newest first", "days"])
@pytest.mark.parametrize("step", ["5min", "h"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Denver"])
def test_after_summer_time_ends(tmp_path, zone, step, form):
    times = local(zone, "2031-10-25 23:00" if "Eu" in zone else "2031-11-01 23:00", step, 70)
    log = log_of(times)
    tags = pd.concat(log.assign(tag=tag) for tag in "ab").rename(columns={"v": "value"})
    days = ((times - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)).round(8)
    shapes = {"wide": log, "long": tags, "newest first": log[::-1], "days": log_of(days)}
    assert shown(Loaded(tmp_path, shapes[form])) == times.tolist()


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Berlin"])
def test_through_two_autumns_and_a_spring(tmp_path, zone):
    times = local(zone, "2031-10-01", "h", 400 * 24)
    found = Loaded(tmp_path, log_of(times))
    assert shown(found) == times.tolist()
    assert np.bincount(np.diff(found.rows.time).astype(int) // 3600).tolist() == [0, 9598, 1]


@pytest.mark.parametrize("key", ["tag", "run"])
def test_a_series_that_begins_in_the_repeated_hour_sets_no_clock_back(tmp_path, key):
    log = log_of(pd.date_range("2031-10-26 02:05", periods=240, freq="10s"))
    both = pd.concat(log.assign(**{key: name}) for name in "ab").rename(columns={"v": "value"})
    found = Loaded(tmp_path, both)
    assert found.rows.time.max() == 2390 and "summer" not in found.notes


@pytest.mark.parametrize("first", [25_569, 40_587, 719_529, 2_440_587.5])
def test_day_numbers_are_dates(tmp_path, first):
    times = pd.date_range(START, periods=60, freq="10s")
    days = first + (times - pd.Timestamp(0)) / pd.Timedelta(days=1)
    text = log_of(days.round(8)).rename(columns={"time": "date"})
    assert shown(Loaded(tmp_path, text)) == times.tolist()
    assert Loaded(tmp_path, text, units={"time": "s"}).start == text.date[0]


@pytest.mark.parametrize("spelling", ["%Y%m%d%H%M%S%f", "%Y%m%d_%H%M%S%f"])
@pytest.mark.parametrize("step", ["1ms", "333ms"])
def test_digits_down_to_milliseconds(tmp_path, spelling, step):
    times = pd.date_range("2031-12-31 23:59:59.970", periods=60, freq=step)
    assert shown(Loaded(tmp_path, log_of(times.strftime(spelling).str[:-3]))) == times.tolist()


def test_an_epoch_in_ns_gains_no_digits(tmp_path):
    seconds = 1_926_230_400 + 10 * np.arange(60)
    assert Loaded(tmp_path, log_of(seconds * 10**9)).rows.time.tolist() == seconds.tolist()


def test_the_time_of_a_rare_event_is_no_clock(tmp_path):
    n = np.arange(200)
    rare = 1_930_000_000 + n // 50 * 50
    log = pd.DataFrame({"x": 1_930_000_000 + n, "last_contact_time": rare, "v": np.sin(n)})
    assert Loaded(tmp_path, log).reader.time == "x"
    assert Loaded(tmp_path, log[["v"]].assign(last_sync=rare * 1000)).reader.time == "none"
