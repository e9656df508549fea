"""`stefdi fleet score`, and the scoring function under it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import stefdi
from stefdi.fleet import spill
from stefdi.fleet.loading import load_scorer
from stefdi.fleet.messages import parse_messages
from stefdi.fleet.queries import Gold
from stefdi.fleet.scoring import Job
from stefdi.fleet.store import Store
from stefdi.telemetry.tables.table import Notes
from tests.batteries import troubled_pack
from tests.fleet.fleets import (
    FIRST,
    SILENT,
    WINDOW,
    WINDOWS,
    fleet_table,
    network,
    read_gold,
    score,
)

FORMATS = Path(__file__).parents[1] / "formats"


def test_every_window_keeps_its_row(scored, expected):
    assert len(pd.read_parquet(scored / "gold")) == 8 * WINDOWS
    starts = pd.date_range(FIRST, periods=WINDOWS, freq=WINDOW).tolist()
    assert expected.window_start.tolist() == 8 * starts
    said = expected.diagnosis.to_numpy().reshape(8, WINDOWS)
    assert np.argwhere(said == "invalid").tolist() == [[1, 4], [1, 5], [1, 6], [1, 7], [2, 2]]
    assert (said[:, -2:] == "dark").all() and "dark" not in said[:, :5]
    assert expected.samples[expected.diagnosis == "invalid"].tolist() == [0, 0, 0, 0, 63]
    lit = expected[(expected.confidence > 0) & expected.label.notna()]
    assert (lit.diagnosis == lit.label).mean() > 0.9 and lit.label.nunique() >= 5


def test_silver_holds_the_readings(scored):
    first = read_gold(scored, "silver").iloc[0]
    np.testing.assert_allclose(first.voltage, fleet_table().voltage[:64], rtol=1e-6)


def test_shuffled_and_repeated_rows_change_nothing(tmp_path, expected, monkeypatch):
    table = pd.concat([fleet_table(), fleet_table()[::3]]).sample(frac=1, random_state=0)
    monkeypatch.setattr(spill, "HELD_BYTES", 50_000)
    monkeypatch.setattr("stefdi.telemetry.formats.frames.CHUNK_CELLS", 7000)
    score(table, tmp_path)
    assert_frame_equal(read_gold(tmp_path), expected, check_exact=True)


@settings(max_examples=6)
@given(
    st.permutations(range(3)), st.integers(1, WINDOWS * 64 - 2), st.integers(1, WINDOWS * 64 - 2)
)
def test_any_parts_in_any_order_and_again_give_the_whole(tmp_path_factory, scored, order, a, b):
    table, folder = fleet_table(), tmp_path_factory.mktemp("parts")
    part = np.digitize((table.timestamp - FIRST) / WINDOW * 64, sorted([a, b]))
    for index in [*order, order[0]]:
        if (part == index).any():
            score(table[part == index], folder)
    assert_frame_equal(read_gold(folder), read_gold(scored), check_exact=True)


def test_two_readings_that_differ_leave_a_window_invalid_until_a_file_corrects_it(
    tmp_path, expected
):
    score(pd.concat([fleet_table(), fleet_table()[:1].assign(voltage=1.0)]), tmp_path)
    assert read_gold(tmp_path).diagnosis[0] == "invalid"
    score(fleet_table()[:64], tmp_path)
    assert_frame_equal(read_gold(tmp_path), expected)


def test_a_stray_timestamp_adds_one_row_and_not_years_of_gaps(tmp_path):
    stray = fleet_table()[:1].assign(timestamp=pd.Timestamp("2099-01-01", tz="UTC"))
    assert score(pd.concat([fleet_table(), stray]), tmp_path)["windows"] == 8 * WINDOWS + 1


FORMS = {
    "csv": lambda t: t,
    "zoned": lambda t: t.assign(timestamp=t.timestamp.dt.tz_convert("Asia/Kolkata")),
    "naive": lambda t: t.assign(timestamp=t.timestamp.dt.tz_localize(None)),
    "spelled": lambda t: t.assign(timestamp=t.timestamp.dt.strftime("%d %b %Y %I:%M:%S %p")),
    "seconds": lambda t: t.assign(timestamp=t.timestamp.astype("int64")),
    "milliseconds": lambda t: t.assign(timestamp=t.timestamp.astype("int64") * 1000),
    "headers": lambda t: t.rename(columns={"deviceID": "Device ID", "current": "Current (A)"}).iloc[
        :, ::-1
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_file_gives_the_same(cli, expected, form):
    FORMS[form](fleet_table()).to_csv("f.csv", index=False)
    cli("fleet", "score", "f.csv", "-o", "out")
    assert_frame_equal(read_gold("out"), expected)


def test_malformed_rows_are_set_aside_with_their_reason(cli, tmp_path, expected):
    text = fleet_table().to_csv(index=False)
    bad = {
        "a,2026-06-02 15:00:00,high,1,1,1,": "'voltage' is not a number",
        "a,2026-06-31 15:00:00,1,1,1,1,": "timestamp",
        "a,,1,1,1,1,": "timestamp",
        ",2026-06-02 15:00:00,1,1,1,1,": "deviceID",
        "a,2026-06-02 15:00:00,1,1,1,1,x,y": "8 cells",
    }
    (tmp_path / "f.csv").write_text(text + "\n".join(bad))
    for _ in range(2):
        done = cli("fleet", "score", "f.csv", "-o", "out", "--format", "json")
    assert json.loads(done.stdout)["rejects"] == 5 and "5 rows were rejected" in done.stderr
    rejects = pd.read_parquet("out/rejects")
    assert rejects.place.tolist() == [len(fleet_table()) + row for row in range(1, 6)]
    assert all(why in reason for why, reason in zip(bad.values(), rejects.reason, strict=True))
    assert_frame_equal(read_gold("out"), expected)


def test_a_file_name_that_is_used_again_keeps_the_earlier_rejects(cli, tmp_path):
    for first, cell in ((0, "high"), (0, "low"), (64, "high"), (64, "high")):
        day = fleet_table()[first : first + 64].to_csv(index=False)
        (tmp_path / "f.csv").write_text(f"{day}a,2026-06-02 15:00:00,{cell},1,1,1,")
        cli("fleet", "score", "f.csv", "-o", "out")
    rejects = pd.read_parquet("out/rejects")
    assert sorted(rejects.message) == ["high", "high", "low"] and set(rejects.place) == {65}


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_long_integer_names_beside_a_missing_one_stay_exact(cli, form):
    names = pd.array([2**53 + 1, 2**63 - 1, None], "Int64")
    getattr(fleet_table()[:3].assign(deviceID=names), f"to_{form}")(f"f.{form}", index=False)
    cli("fleet", "score", f"f.{form}", "-o", "out")
    assert read_gold("out").deviceID.tolist() == [str(2**53 + 1), str(2**63 - 1)]


def test_a_device_has_one_name_in_a_file_and_in_a_message(cli):
    names = [
        "東\u3000京",
        "می\u200cر",
        "a\u00a0b",
        " padded\u3000",
        "a\tb",
        "🛰\u200d",
        "\u3000",
        "x" * 257,
    ]
    fleet_table()[: len(names)].assign(deviceID=names).to_parquet("f.parquet")
    cli("fleet", "score", "f.parquet", "-o", "out")
    messages = [json.dumps(GOOD | {"deviceID": name}).encode() for name in names]
    readings, rejects = parse_messages("t/0", dict(enumerate(messages, 1)), network())
    assert sorted(readings["deviceID"].to_pylist()) == sorted(read_gold("out").deviceID)
    assert rejects["place"].to_pylist() == pd.read_parquet("out/rejects").place.tolist() == [7, 8]


GOOD = {
    "deviceID": 7,
    "timestamp": "2026-06-02T08:00:00Z",
    "voltage": 1,
    "current": None,
    "temperature": 2.5,
    "irradiance": 3,
}


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (None, "empty"),
        (b"\xff{", "not JSON"),
        (b"[" * 50_000, "not JSON"),
        (b"[1]", "object"),
        (b" " * 70_000, "over 65,536"),
        (b"{}", "'voltage' is missing"),
        ({"voltage": "1"}, "not a number"),
        ({"voltage": True}, "not a number"),
        ({"voltage": 10**400}, "too large"),
        ({"deviceID": None}, "deviceID"),
        ({"deviceID": "\ud800"}, "deviceID"),
        ({"deviceID": "x" * 257}, "deviceID"),
        ({"timestamp": "noon"}, "timestamp"),
        ({"timestamp": -5}, "timestamp"),
        ({"timestamp": [1]}, "timestamp"),
        ({"timestamp": "0001-01-01T00:00+05:00"}, "timestamp"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_malformed_message_is_rejected_and_its_neighbour_is_not(change, reason):
    message = json.dumps(GOOD | change).encode() if isinstance(change, dict) else change
    readings, rejects = parse_messages("t/0", {4: message, 5: json.dumps(GOOD).encode()}, network())
    assert readings.select(["deviceID", "v2"]).to_pylist() == [{"deviceID": "7", "v2": 2.5}]
    assert rejects["place"].to_pylist() == [4] and reason in rejects["reason"][0].as_py()


@pytest.mark.parametrize(("plant", "options"), [("panel", ["--windows", 3]), ("array", [])])
def test_a_flight_model_gives_what_diagnose_does(cli, plant, options):
    cli("simulate", plant, "-o", "p.parquet", "--runs", 2, *options)
    cli("fleet", "score", "p.parquet", "-o", "out", "--model", plant)
    host = (
        stefdi.load(plant).diagnose("p.parquet").astype({"run": str}).sort_values(["run", "window"])
    )
    gold = read_gold("out")
    assert gold.diagnosis.tolist() == host.diagnosis.tolist()
    assert gold.confidence.tolist() == host.confidence.tolist()
    assert gold.confirmed.fillna("").tolist() == host.confirmed.fillna("").tolist()


def test_a_forecaster_gives_the_limit_at_each_windows_end(tmp_path):
    score(
        troubled_pack().assign(time=lambda t: 2.0 * t.index),
        tmp_path,
        str(FORMATS / "v1-men-td.stef"),
    )
    assert read_gold(tmp_path).diagnosis[[0, 2, 4]].tolist() == [
        "below the pack",
        "no reading",
        "low",
    ]


def test_origin_puts_the_windows_in_step_with_the_sweeps(cli, panel):
    table = stefdi.simulate_panel(faults=["A2"], runs=1, windows=4, noise=0)
    table.assign(time=table.time + 1_780_000_000.123).to_parquet("p.parquet")
    origin = "2026-05-28T20:26:40.123Z"
    cli("fleet", "score", "p.parquet", "-o", "out", "-m", "panel", "--origin", origin)
    assert read_gold("out").diagnosis.tolist() == ["A2"] * 4


def test_another_plant_is_unknown(tmp_path):
    score(fleet_table().assign(voltage=lambda t: 2 * t.voltage), tmp_path, notes=(notes := Notes()))
    assert "are unknown, and could not be judged" in " ".join(notes)
    gold = read_gold(tmp_path)
    assert (gold.diagnosis[gold.label == "no-fault"].isin(["unknown", "dark", "invalid"])).all()


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda t: t[::15], [], "every 300 s"),
        (lambda t: t.drop(columns="irradiance"), [], "no column 'irradiance'"),
        (lambda t: t.drop(columns="timestamp"), [], "has no time"),
        (lambda t: t.assign(timestamp="soon"), [], "rows are malformed"),
        (lambda t: t.assign(timestamp=t.timestamp.dt.strftime("%d/%m/%Y %T")), [], "--date-order"),
        (lambda t: t, ["--model", "f.csv"], "neither a .stef file nor a network"),
        (lambda t: t, ["--model", "nothing"], "shipped models are: fleet"),
        (lambda t: t, ["--period", "5"], "leave --period out"),
        (lambda t: t, ["--origin", "noon"], "needs a time"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_its_cause_and_writes_nothing(cli, tmp_path, change, options, cause):
    change(fleet_table()).to_csv("f.csv", index=False)
    assert cause in cli("fleet", "score", "f.csv", "-o", "out", *options, status=1).stderr
    assert not (tmp_path / "out").exists()


def test_an_output_takes_one_kind_of_window_and_one_writer(scored):
    with pytest.raises(stefdi.StefdiError, match="other windows or inputs"):
        Job.of(load_scorer("panel"), str(scored))
    with Store(str(scored)).writing(), pytest.raises(stefdi.StefdiError, match="Another stefdi"):
        score(fleet_table(), scored)


def test_settings_come_from_flags_then_the_environment_then_ssm(cli, aws, monkeypatch, expected):
    from stefdi.fleet.settings import Settings

    aws.client("s3").create_bucket(Bucket="files")
    for name, value in {
        "output": "s3://files/a b",
        "topic": "stored",
        "kafka/sasl.password": "stored",
        "kafka/sasl.username": "stored",
        "kafka/security.protocol": "stored",
    }.items():
        aws.client("ssm").put_parameter(Name=f"/one/{name}", Value=value, Type="SecureString")
    fleet_table().to_parquet("f.parquet")
    cli("fleet", "score", "f.parquet", "--ssm", "/one")
    assert_frame_equal(read_gold("s3://files/a b"), expected)

    for name in ("STEFDI_FLEET_TOPIC", "STEFDI_KAFKA_SASL_PASSWORD", "STEFDI_KAFKA_SASL_USERNAME"):
        monkeypatch.setenv(name, "set")
    found = Settings("one/")
    assert [found.get("topic", flag) for flag in ("given", None)] == ["given", "set"]
    assert found.kafka({"sasl.username": "given"}) == {
        "sasl.username": "given",
        "sasl.password": "set",
        "security.protocol": "stored",
    }
    assert (
        "nothing under /two" in cli("fleet", "score", "f.parquet", "--ssm", "two", status=1).stderr
    )
    assert "s3://none" in cli("fleet", "score", "f.parquet", "-o", "s3://none/x", status=1).stderr


def test_tables_of_the_released_format_still_open_and_take_more(tmp_path):
    folder = shutil.copytree(FORMATS / "v1-fleet", tmp_path / "fleet")
    stored = json.loads((FORMATS / "v1-fleet.json").read_text())
    assert Gold.of(Store(str(folder))).history(SILENT) == stored
    (open_window,) = [each for each in stored["windows"] if each["samples"] == 32]
    times = pd.date_range(open_window["window_start"], periods=64, freq="20s")[32:]
    rest = {"deviceID": SILENT, "timestamp": times, "voltage": 0, "current": 0, "temperature": 9}
    score(pd.DataFrame({**rest, "irradiance": 0}), folder)
    windows = Gold.of(Store(str(folder))).history(SILENT)["windows"]
    assert windows[:-1] == stored["windows"][:-1] and windows[-1]["samples"] == 64


def test_tables_of_format_1_are_confirmed_when_they_take_more(tmp_path):
    folder = shutil.copytree(FORMATS / "v1-fleet", tmp_path / "fleet")
    before = read_gold(folder)
    assert Gold.of(Store(str(folder))).summary()["faulty_devices"] > 0
    # Format 1 kept no times: these are its readings again, from a clock that is 9 s behind.
    own = read_gold(folder, "silver").query("samples == 64").iloc[0]
    times = pd.date_range(own.window_start + pd.Timedelta("9s"), periods=64, freq="20s")
    again = {name: own[name] for name in ("deviceID", "label", *list(GOOD)[2:])}
    score(pd.DataFrame({**again, "timestamp": times}), folder)
    after = pd.read_parquet(folder / "gold").sort_values(["deviceID", "window_start"])
    assert_frame_equal(after[before.columns].reset_index(drop=True), before, atol=1e-4)
    assert "partial-shading" in set(after.confirmed)
    assert len(read_gold(folder, "silver").query("samples == 64").reading_offsets.iloc[0]) == 64


def test_tables_of_format_2_still_open_and_take_more(tmp_path):
    folder = shutil.copytree(FORMATS / "v2-fleet", tmp_path / "fleet")
    stored = json.loads((FORMATS / "v2-fleet.json").read_text())
    gold = Gold.of(Store(str(folder)))
    assert gold.history(stored["history"]["deviceID"], "confirmed") == stored["history"]
    rest = pd.DataFrame(stored["rest"])
    score(rest.assign(timestamp=pd.to_datetime(rest.timestamp, format="ISO8601")), folder)
    found = read_gold(folder)[["diagnosis", "confirmed", "samples"]]
    assert found.fillna("").to_dict("list") == stored["then"]


def test_the_flight_library_imports_none_of_the_extras():
    code = """
import sys
import stefdi
from stefdi.cli.app import app
[getattr(stefdi, name) for name in stefdi.__all__]
app("simulate fleet --devices 1 --hours 1 -o -".split(), standalone_mode=False)
extras = "onnxruntime torch onnx pywt pyspark confluent_kafka boto3 flask waitress".split()
sys.exit(" ".join(set(extras) & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0 and done.stdout.startswith("deviceID,"), done.stderr


@pytest.mark.parametrize(
    "command", ["score f -o out", "batch", "stream", "serve out", "train f -o n"]
)
def test_without_its_extra_a_command_names_it(cli, monkeypatch, command):
    monkeypatch.setattr("stefdi.fleet.find_spec", lambda module: None)
    assert "Install the extra `fleet" in cli("fleet", *command.split(), status=1).stderr
