"""Merging rows loses no reading, and holds a value only in a log that is written on change."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from tests.telemetry.bench_data import Read
from tests.telemetry.logs import Loaded, long, on_change, plant, wide

FORMS = {"wide": wide, "long": long, "in order": lambda table: long(table).sort_values("time")}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(3))
def test_a_log_written_on_change_reads_as_the_polls(tmp_path, form, seed):
    polls = plant(seed)
    log = FORMS[form](on_change(polls))
    found = Loaded(tmp_path, log)
    pd.testing.assert_frame_equal(found.table, polls.loc[: log.time.max()], check_names=False)
    assert "written only on change" in found.notes
    assert Loaded(tmp_path, log, hold=[]).table.panel.iloc[160:].isna().all()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["rounded", "fine", "ramp", "beside a flag", "beside a busy flag"])
@pytest.mark.parametrize("seed", range(2))
def test_a_sensor_that_dies_in_a_lossy_periodic_log_has_no_reading(tmp_path, form, kind, seed):
    polls, rng = plant(seed), np.random.default_rng(seed)
    if kind == "ramp":
        polls[:] = np.arange(300)[:, None] * [0.25, -0.5]
    elif kind != "rounded":
        polls += rng.normal(0, 1e-3, polls.shape)
    polls = polls.where(rng.random(polls.shape) > (0 if "busy" in kind else 0.1))
    polls.iloc[150:, 1] = np.nan
    if "flag" in kind:
        changes = np.cumsum(rng.integers(1 if "busy" in kind else 3, 9, 36))
        polls["heater"] = pd.Series(np.arange(36) % 2, polls.index[changes])
    assert Loaded(tmp_path, FORMS[form](polls)).table.panel.loc[3100:].isna().all()


@pytest.mark.parametrize("seed", range(3))
def test_every_reading_of_a_historian_is_in_some_row_and_in_order(tmp_path, seed):
    rng = np.random.default_rng(seed)
    tags = {
        name: pd.DataFrame(
            {
                "time": np.cumsum(rng.exponential(mean, count)).round(),
                "tag": name,
                "value": 50 + np.cumsum(rng.choice([-1, 1], count) * rng.uniform(1, 1.3, count)),
            }
        ).round(3)
        for name, mean, count in (("bus", 10, 300), ("load", 30, 60), ("valve", 200, 4))
    }
    found = Loaded(tmp_path, pd.concat(tags.values())).table
    for name, written in tags.items():
        shown = found[name].dropna()
        assert shown[shown.diff() != 0].tolist() == written.value.tolist()
        assert found[name].iloc[-1] == written.value.iloc[-1]


def test_a_value_ends_when_it_is_unavailable_or_its_heartbeat_stops(tmp_path):
    log = on_change(plant(0))
    log.iloc[150:200:10, 1] = 0
    found = Loaded(tmp_path, long(log)).table.panel
    assert (found.iloc[150:200] == 0).all() and found.iloc[210:].isna().all()
    text = long(on_change(plant(0))).to_csv(index=False) + "4000,panel,unavailable\n"
    found = Loaded(tmp_path, text).table.panel
    assert (found.iloc[150:200] == 0).all() and found.iloc[200:].isna().all()


def test_a_filler_ends_a_held_value(tmp_path):
    log = on_change(plant(0))
    log.iloc[200, 1] = -9999
    found = Loaded(tmp_path, wide(log)).table.panel
    assert (found.iloc[150:200] == 0).all() and found.iloc[200:].isna().all()


def test_the_name_of_the_clock_is_evidence(tmp_path):
    log = long(on_change(plant(0, 40))).rename(columns={"time": "last_changed"})
    log["last_changed"] = pd.to_datetime(log.last_changed + 1.9e9, unit="s", utc=True)
    assert (Loaded(tmp_path, log).table.panel.iloc[20:] == 0).all()


@pytest.mark.parametrize("form", ["wide", "long"])
def test_with_no_evidence_the_advice_holds_the_value(cli, tmp_path, form):
    polls = plant(0)
    polls += np.random.default_rng(0).normal(0, 1e-3, polls.shape) * (polls != 0)
    FORMS[form](on_change(polls)).to_csv(tmp_path / "f.csv", index=False)
    found = cli("inspect", "f.csv", "--format=csv")
    assert "panel,,channel,,149" in found.stdout
    advice = shlex.split(re.search(r"give (--hold \w+)", found.stderr)[1])
    assert "panel,,channel,,0" in cli("inspect", "f.csv", "--format=csv", *advice).stdout
    assert "no column 'pannel'" in cli("inspect", "f.csv", "--hold=pannel", status=1).stderr


def test_hold_fills_the_pauses_of_full_rows_but_not_an_outage(tmp_path):
    found = Loaded(tmp_path, "time,v\n0,1\n1,2\n2,3\n5,0\n1000000,4\n", hold=["*"]).table.v
    assert found.iloc[:7].tolist() == [1, 2, 3, 3, 3, 0, 0]
    assert found.index[-2:].tolist() == [5005, 1e6]


def test_windows_and_resampling_hold_a_value_too(tmp_path):
    polls = plant(0)
    text = long(on_change(polls)).to_csv(index=False)
    for period, step in ((None, 1), (10, 2)):
        found = Read(tmp_path, text, resample=period).channels["panel"][::step]
        np.testing.assert_array_equal(found[:280], polls.panel[:280])


@pytest.mark.parametrize("form", [wide, long])
def test_two_readings_of_one_second_are_both_kept(tmp_path, form):
    polls = plant(1) + np.random.default_rng(0).normal(0, 1e-3, (300, 2)).round(6)
    polls.index = polls.index.where(~np.isin(np.arange(300), (31, 200)), polls.index - 20)
    log = pd.concat([polls, pd.DataFrame({"slow": 1.0}, polls.index[::3] + 1)])
    found = Loaded(tmp_path, form(log.sort_index(kind="stable"))).table
    np.testing.assert_allclose(found[["battery", "panel"]], polls)


def test_a_slow_channel_outlives_the_fast_one(tmp_path):
    polls = plant(0).assign(panel=np.nan)
    polls.iloc[::5, 1], polls.iloc[100:, 0] = np.arange(60) ** 2, np.nan
    found = Loaded(tmp_path, long(polls)).table
    assert set(found.panel) == set(np.arange(60) ** 2) and found.battery.loc[2000:].isna().all()
    assert "left out: panel" in Read(tmp_path, long(polls).to_csv(index=False)).notes


def test_resampling_far_finer_than_the_rows_interpolates_and_leaves_a_gap(tmp_path):
    times = np.r_[0:10, 100:110]
    found = Loaded(tmp_path, pd.DataFrame({"time": times, "v": times**2}), resample=0.001)
    assert len(found.table) == 2 * 9001 and "most are interpolated" in found.notes
    np.testing.assert_allclose(found.table.v, np.interp(found.table.index, times, times**2))


@pytest.mark.parametrize("seed", range(2))
def test_bursts_of_changes_do_not_multiply_the_rows(tmp_path, seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.uniform(30, 600, 150))[:, None] + 0.002 * np.arange(4)
    values = 50 + np.cumsum(rng.choice([-1, 1], times.size))
    log = pd.concat(
        pd.DataFrame({"time": times.ravel().round(3), "tag": tag, "value": values}) for tag in "ab"
    )
    found = Loaded(tmp_path, log)
    assert len(found.table) < 21 * times.size and "come in bursts" in found.notes
    shown = found.table.a.dropna()
    assert shown[shown.diff() != 0].tolist() == values.tolist()


def test_rows_of_a_log_in_whole_seconds_fall_on_whole_seconds(tmp_path):
    times = np.cumsum(np.random.default_rng(0).integers(20, 60, 200))
    found = Loaded(tmp_path, pd.DataFrame({"time": times, "v": np.sin(times)}), hold=["*"])
    assert (found.rows.time % 1 == 0).all() and found.reader.period % 1 == 0


def test_only_inspect_says_that_slow_channels_were_held(cli, tmp_path):
    polls = plant(0)
    log = polls.assign(panel=polls.panel[::6] + np.arange(50))
    assert "merged" not in Loaded(tmp_path, log.reset_index()).notes
    assert "A monitor's training takes the rows as they are" in cli("inspect", "log.csv").stderr
