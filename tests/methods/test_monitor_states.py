"""Flags and modes that are written as words, and slow channels, as a monitor reads them."""

import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.core.loaded import loaded_of
from stefdi.flight.export import exported_files, write_folder
from stefdi.inference.monitoring import Monitor
from stefdi.telemetry.tables.table import ReadOptions

ROW = np.arange(600)
TRAIN = "train", "h.csv", "--method", "monitor", "-o", "m.stef"
MODES = np.array(["SAFE", "PAYLOAD", "NOMINAL"])[ROW // 50 % 3]
STATES = {"heater": ("OFF", "ON"), "mode": ("NOMINAL", "PAYLOAD", "SAFE"), "ok": ("False", "True")}


def craft(**columns):
    bus = 28 + np.random.default_rng(0).normal(0, 0.05, len(ROW))
    heater = np.where(ROW // 20 % 2, "OFF", "ON")
    table = {"time": ROW, "bus [V]": bus, "mode": MODES, "heater": heater, "ok": True}
    return pd.DataFrame(table | columns)


def fitted(table, **given):
    return loaded_of(stefdi.TelemetryMonitor(**given).fit(table).model_)


def read(model, data, **options):
    rows = Monitor(model).reader(data, ReadOptions(**options)).load()
    return pd.DataFrame(rows.values, columns=[each.name for each in model.description.channels])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["frame", "csv", "parquet"])
def test_words_become_codes_in_a_fixed_order(tmp_path, form):
    table = craft(site="Svalbard", comment=MODES, remarks=[f"pass {n}, fine" for n in ROW])
    path = tmp_path / f"h.{form}"
    if form != "frame":
        getattr(table, f"to_{form}")(path, index=False)
    model = fitted(table if form == "frame" else path)
    assert model.description.states == STATES
    assert model.channels == ("bus [V]", "heater", "mode", "ok")
    found = read(model, table if form == "frame" else [path])
    assert (found["mode"] == 2 - ROW // 50 % 3).all()
    assert (found.heater == 1 - ROW // 20 % 2).all() and (found.ok == 1).all()


def test_a_modes_words_may_have_any_marks():
    words = "Chg/dchg", "Sun (coarse)", "Ve\u0301rifie\u0301."
    assert fitted(craft(mode=np.array(words)[ROW // 200])).description.states["mode"] == words


def test_later_words_are_read_in_any_case_and_a_new_one_has_the_next_code():
    model = fitted(craft(state="NOMINAL"))
    later = craft()[:4].assign(
        mode=["safe", " Nominal", "DETUMBLE", ""],
        heater=["true", "0", "TRIPPED", "on"],
        ok=[1, 0, 1, 1],
        state=["NOMINAL", "SAFE", "SAFE", "nominal"],
    )
    found = read(model, later)
    expected = [[1, 2, 1, 0], [0, 0, 0, 1], [2, 3, 1, 1], [1, np.nan, 1, 0]]
    np.testing.assert_array_equal(found[["heater", "mode", "ok", "state"]], expected)
    assert (Monitor(model).counts(np.full((1, 5), 15.0))[0, 1:] >= 0).all()


def test_a_flag_of_numbers_may_later_be_words_and_its_rare_state_is_no_glitch():
    table = craft(heater=(ROW != 300).astype(int))
    model = fitted(table)
    assert Monitor(model).stage.watches["valid"][1].tolist() == [0, 32767]
    assert read(model, craft()).heater[[0, 20]].tolist() == [1, 0]


def test_train_keeps_the_healthy_words_and_like_keeps_their_codes(cli):
    craft(label=np.where(MODES == "PAYLOAD", "leak", "healthy")).to_csv("h.csv", index=False)
    said = json.loads(cli(*TRAIN, "--red", "ok=1:", "--format", "json").stdout)
    assert {"channel": "mode", "codes": "0 NOMINAL, 1 SAFE"} in said["states"]
    assert "given the code 2: PAYLOAD" in cli("monitor", "h.csv", "-m", "m.stef").stderr

    craft(ok=ROW < 500).to_csv("t.csv", index=False)
    alarms = json.loads(cli("monitor", "t.csv", "-m", "m.stef", "--format", "json").stdout)
    assert ("ok", 502, "red low") in [(a["channel"], a["first_row"], a["reason"]) for a in alarms]
    cli("train", "t.csv", "--method", "monitor", "--like", "m.stef", "-o", "n.stef")
    assert loaded_of(stefdi.load("n.stef")).description.states["mode"] == ("NOMINAL", "SAFE")


def test_names_of_recordings_and_too_many_words_are_no_modes(cli):
    long = pd.concat([craft()] * 5, ignore_index=True).drop(columns="time")
    words = [f"w{max(row - 2500, 0)}" for row in long.index]
    long.assign(run=long.index // 1500, face=np.repeat(["px", "py"], 1500), step=words).to_csv(
        "h.csv", index=False
    )
    said = cli(*TRAIN).stderr
    assert "if they are modes): face." in said and "over 15 different words: step." in said
    assert "a mode can have 15" in cli(*TRAIN, "--channels", "bus,step", status=1).stderr
    cli(*TRAIN, "--channels", "face,h*")
    assert set(loaded_of(stefdi.load("m.stef")).description.states) == {"face", "heater"}


@pytest.mark.filterwarnings("ignore")
def test_a_long_table_has_modes_too_and_resampling_makes_no_code_between_two(tmp_path):
    craft().melt("time", var_name="parameter").sort_values("time", kind="stable").to_csv(
        tmp_path / "long.csv", index=False
    )
    model = fitted(tmp_path / "long.csv")
    assert model.description.states == STATES
    assert read(model, [tmp_path / "long.csv"]).equals(read(model, craft()))
    assert (
        read(model, craft(), resample=0.5)["mode"] == np.repeat(2 - ROW // 50 % 3, 2)[:-1]
    ).all()


@pytest.mark.filterwarnings("ignore")
def test_slow_channels_stay_empty_between_readings_unless_the_history_had_none():
    slow = np.where(ROW % 6 == 0, np.sin(ROW / 30), np.nan)
    table = craft(t1=slow, t2=-slow)
    found = read(fitted(table), table)
    np.testing.assert_array_equal(found.t1, slow)
    assert read(fitted(table.ffill()), table).t1.equals(table.t1.ffill())


@pytest.mark.skipif(not shutil.which("cc"), reason="There is no C compiler")
def test_the_header_names_each_code(tmp_path):
    model = fitted(craft())
    write_folder(exported_files(model), tmp_path)
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "model.h"\n'
        'int main(void) { printf("%d %d %d", MODEL_STATE_HEATER_ON, MODEL_STATE_MODE_OTHER,'
        " model_channel_from_code(MODEL_CHANNEL_MODE, MODEL_STATE_MODE_SAFE)); }"
    )
    sources = "main.c", "model.c", *map(str, tmp_path.glob("stefdi/*/adc.c"))
    subprocess.run(["cc", "-Istefdi/include", *sources], cwd=tmp_path, check=True)
    said = subprocess.check_output(tmp_path / "a.out", text=True)
    assert said == f"1 3 {model.description.channels[2].counts(2):.0f}"
