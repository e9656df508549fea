"""A model reads later files as its training file was read, where that still applies."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.core import modelfile
from stefdi.core.loaded import LoadedModel, open_model
from stefdi.errors import StefdiError
from stefdi.inference.monitoring import Monitor
from stefdi.methods import METHODS
from stefdi.methods.common.command import Request
from stefdi.telemetry.tables.table import ReadOptions
from tests.telemetry.bench_data import AMPS, ROWS, VOLTS, lines
from tests.telemetry.logs import Loaded, long, on_change, plant, wide

SAMPLE = Path(__file__).parents[1] / "formats" / "v1-reading.stef"
PLAIN = "time,v\n" + lines("{t},{v}", 2)
# The training file, its options, and later files. Each holds the volts, at a row every 2 s.
FILES = {
    "a name": (
        "time,U1\n" + lines("{t},{v}", 2),
        {"columns": {"v": "U1"}},
        [PLAIN, "time,U1,v\n" + lines("{t},{a},{v}", 2)],
    ),
    "a place": (
        lines("{t},{v}", 2),
        {"columns": {"time": "1", "v": "2"}},
        ["v,time\n" + lines("{v},{t}", 2)],
    ),
    "a parameter": (
        "time,name,value\n" + lines("{t},U1,{v}\n{t},z,{a}", 2),
        {"columns": {"v": "U1"}},
        ["time,v,z\n" + lines("{t},{v},{a}", 2)],
    ),
    "the time's unit": (
        "time,v\n" + lines("{ms},{v}", 2),
        {"units": {"time": "ms"}},
        [PLAIN, "time,v\n" + lines("{at},{v}", 2), "time,v\n" + lines("{e},{v}", 2)],
    ),
    "a wrong unit": (
        "time,v [mV]\n" + lines("{t},{v}", 2),
        {"units": {"v": "V"}},
        ["time,v [kV]\n" + "".join(f"{2 * n},{v / 1000}\n" for n, v in enumerate(VOLTS))],
    ),
    "a chosen clock": (
        "time,obt,v\n" + lines("{n},{t},{v}", 2),
        {"columns": {"time": "obt"}},
        [PLAIN],
    ),
    "a guessed clock": (
        "OBT;OBT, sec;v\n" + lines("{at:%j, %H:%M:%S};{t};{v}", 2),
        {},
        [PLAIN, "time;OBT, sec;v\n" + lines("{n};{t};{v}", 2)],
    ),
    "a header's line": (
        "time,v\ntime,x\n" + lines("{t},{v}", 2),
        {"header_line": 1},
        [PLAIN],
    ),
    "a decimal mark": (
        "time;v\n" + lines("{t:.0f};{v:.3f}", 2).replace(".", ","),
        {"decimal": ","},
        [PLAIN],
    ),
    "resampling": (
        "time,v\n" + lines("{t},{v}\n{t:.0f}.5,1", 2),
        {"resample": 2.0},
        [PLAIN, "time,v,a\n" + lines("{t},{v},1\n{t:.0f}.7,1,1", 2)],
    ),
}


def trained(folder, text, **options):
    (folder / "train.csv").write_text(text)
    request = Request([folder / "train.csv"], ReadOptions(**options), holdout=0)
    return METHODS["monitor"].train(request).model


def read(model, folder, text, **options):
    (folder / "later.csv").write_text(text)
    reader = Monitor(model).reader([folder / "later.csv"], ReadOptions(**options))
    return reader.load(), "\n".join(reader.notes), reader


@pytest.mark.parametrize("name", FILES)
def test_the_training_file_and_later_ones_need_no_options(tmp_path, name):
    text, options, later = FILES[name]
    model = trained(tmp_path, text, **options)
    for each in (text, *later):
        rows, notes, _ = read(model, tmp_path, each)
        np.testing.assert_allclose(rows.values[:, 0], VOLTS)
        np.testing.assert_allclose(np.diff(rows.time), 2)
        assert each is not text or "training file" in notes
        assert each is not PLAIN or "read with" not in notes


def test_the_user_s_options_win(tmp_path):
    text = "time,U1,U2\n" + lines("{t},{v},{a}")
    model = trained(tmp_path, "time,U1\n" + lines("{t},{v}"), columns={"v": "U1"})
    rows, notes, _ = read(model, tmp_path, text, columns={"v": "U2"})
    assert rows.values[:, 0].tolist() == AMPS.tolist() and not notes
    with pytest.raises(StefdiError, match="no column 'v'"):
        read(model, tmp_path, text, afresh=True)
    with pytest.raises(StefdiError, match="no column 'U3'"):
        read(model, tmp_path, text, columns={"w": "U3"})


def test_a_small_filler_is_carried_only_to_the_same_headers(tmp_path):
    tail = "96,0\n97,-888.8\n98,Err\n"
    text = "time,v\n" + lines("{t},{v}") + tail
    model = trained(tmp_path, text, missing=[0.0, -888.8], missing_words=["Err"])
    assert np.isnan(read(model, tmp_path, text)[0].values[ROWS:]).all()
    other = read(model, tmp_path, text.replace("time", "t", 1))[0].values[ROWS:, 0]
    np.testing.assert_array_equal(other, [0, np.nan, np.nan])


def test_the_order_of_dates_settles_only_what_a_later_file_leaves_open(tmp_path):
    model = trained(tmp_path, "time,v\n" + lines("03/14/2031 {at:%H:%M:%S},{v}"))
    for date, start in (("08/03/2031", "2031-08-03"), ("25/03/2031", "2031-03-25")):
        rows, _, reader = read(model, tmp_path, "time,v\n" + lines(date + " {at:%H:%M:%S},{v}"))
        assert reader.as_written(rows.run, rows.time)[0].startswith(start)


def test_much_slower_rows_are_not_resampled_unasked(tmp_path):
    model = trained(tmp_path, FILES["resampling"][0], resample=2.0)
    assert len(read(model, tmp_path, "time,v\n" + lines("{t},{v}", 60))[0]) == ROWS


def test_holding_is_carried_to_a_short_log_but_not_to_a_periodic_one(tmp_path):
    model = trained(tmp_path, long(on_change(plant(0))).to_csv(index=False))
    rows, notes, _ = read(model, tmp_path, long(on_change(plant(1, 20))).to_csv(index=False))
    assert (rows.values[10:, 1] == 0).all() and "as in the training" in notes
    polls = plant(1)
    polls.iloc[140:, 1] = np.nan
    assert np.isnan(read(model, tmp_path, long(polls).to_csv(index=False))[0].values[140:, 1]).all()


def test_holding_that_the_user_asked_of_full_rows_is_carried(tmp_path):
    text = plant(0).drop([2000, 2020]).to_csv()
    rows, notes, _ = read(trained(tmp_path, text, hold=["*"]), tmp_path, text)
    assert len(rows) == 300 and "--hold" in notes


def test_a_plain_file_leaves_nothing_to_carry_and_the_flight_bytes_never_change(tmp_path):
    plain, renamed = (
        trained(tmp_path, PLAIN),
        trained(tmp_path, FILES["a name"][0], **FILES["a name"][1]),
    )
    assert b"reading" not in bytes(plain).replace(b"no reading", b"")
    assert bytes(renamed.with_reading({})) == bytes(plain)
    assert modelfile.flight_copy(bytes(renamed)) == modelfile.flight_copy(bytes(plain))


def test_an_estimator_records_its_clock():
    frame = pd.DataFrame({"uptime": 2 * np.arange(ROWS), "v": VOLTS})
    with pytest.warns(UserWarning, match="rises like a clock"):
        model = stefdi.TelemetryMonitor().fit(frame).model_
    assert b'"clock":"uptime"' in bytes(model)


def test_the_stored_sample_is_shown_and_applied(cli, tmp_path):
    facts = json.loads(cli("inspect", SAMPLE, "--format=json").stdout)["reading"]
    assert facts["options"] == "--column v=U1 --missing=-888.8"
    assert (facts["clock"], facts["clock_scale"]) == ("uptime", 0.001)
    text = "uptime,U1\n" + lines("{ms},{v}", 2) + "192000,-888.8\n"
    rows, *_ = read(open_model(SAMPLE), tmp_path, text)
    np.testing.assert_array_equal(rows.values[:, 0], [*VOLTS, np.nan])
    np.testing.assert_allclose(np.diff(rows.time), 2)


@pytest.mark.parametrize(
    "reading",
    [
        {"clock_scale": 1e308},
        {"headers": "ab"},
        {"options": {"columns": {"v": 1}}},
        {"options": {"resample": 0}},
    ],
)
def test_a_malformed_record_is_refused(reading):
    model = open_model(SAMPLE)
    data = modelfile.redescribe(bytes(model), replace(model.description, reading=reading))
    with pytest.raises(StefdiError, match="malformed"):
        LoadedModel(data)


def noisy(seed):
    return plant(seed) + np.random.default_rng(seed).normal(0, 1e-3, (300, 2))


def test_holding_is_not_carried_to_a_periodic_log_that_never_repeats(tmp_path):
    model = trained(tmp_path, wide(on_change(plant(0))).to_csv(index=False))
    polls = noisy(1)
    outage = polls.drop(polls.index[40:200]).to_csv()
    assert len(read(model, tmp_path, outage)[0]) == 140
    polls.iloc[140:, 1] = np.nan
    assert np.isnan(read(model, tmp_path, polls.to_csv())[0].values[140:, 1]).all()


def test_only_the_columns_that_the_user_named_are_held_again(tmp_path):
    text = wide(on_change(plant(0))).to_csv(index=False)
    rows, *_ = read(trained(tmp_path, text, hold=["panel"]), tmp_path, text)
    np.testing.assert_array_equal(rows.values, Loaded(tmp_path, text, hold=["panel"]).rows.values)


def test_a_carried_hold_may_name_a_column_that_is_gone(tmp_path):
    polls = plant(0)
    model = trained(tmp_path, polls.assign(note="ok so far").to_csv(), hold=["panel", "note"])
    assert len(read(model, tmp_path, polls.to_csv())[0]) == 300


@pytest.mark.parametrize(
    ("header", "step", "seconds"), [("time [s]", 2000, 2000), ("time", 10, 10), ("time", 500, 0.5)]
)
def test_the_time_s_unit_yields_to_a_header_or_a_likelier_one(tmp_path, header, step, seconds):
    model = trained(tmp_path, FILES["the time's unit"][0], units={"time": "ms"})
    rows, notes, _ = read(model, tmp_path, f"{header},v\n" + lines("{t},{v}", step))
    np.testing.assert_allclose(np.diff(rows.time), seconds)
    assert ("in units of" in notes) == (step != seconds)


def test_a_decimal_comma_is_not_carried_to_a_file_with_points(tmp_path):
    text, options, _ = FILES["a decimal mark"]
    model = trained(tmp_path, text, **options)
    with pytest.raises(StefdiError, match="--decimal"):
        read(model, tmp_path, text.replace(",", "."))
    with pytest.raises(StefdiError):
        Monitor(model).reader([], ReadOptions()).load()


def test_a_given_order_of_dates_yields_to_a_midnight_but_not_to_monthly_rows(tmp_path):
    model = trained(tmp_path, "time,v\n" + lines("04/03/2031 {at:%H:%M:%S},{v}"), date_order="dmy")
    for step, spelling in (("h", "%m/%d/%Y %H:%M"), ("MS", "%d/%m/%Y")):
        times = pd.date_range("2031-04-01 20:00", periods=8, freq=step)
        text = pd.DataFrame({"time": times.strftime(spelling), "v": VOLTS[:8]}).to_csv(index=False)
        rows, *_ = read(model, tmp_path, text)
        assert rows.time[-1] == (times[-1] - times[0]).total_seconds()


def test_a_description_that_was_pickled_without_a_record_has_none():
    description = replace(open_model(SAMPLE).description)
    del vars(description)["reading"]
    assert pickle.loads(pickle.dumps(description)).reading == {}
