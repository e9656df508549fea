"""`stefdi fleet serve`, as a real process: on a folder, on S3, and beside a live stream."""

import json
import os
import signal
import subprocess
import sys

import pytest

from stefdi.fleet.server import make_app
from stefdi.fleet.store import Store
from stefdi.plants.fleet import LABELS
from tests.fleet.fleets import (
    FIRST,
    SILENT,
    WINDOW,
    WINDOWS,
    fleet_table,
    publish,
    read_gold,
    score,
)
from tests.fleet.serving import ask, running, serving
from tests.waiting import eventually

NOT_FAULTS = ["no-fault", "dark", "invalid"]


@pytest.fixture(scope="module")
def address(scored):
    with serving(scored) as found:
        yield found


def span(first, end):
    return {
        "from": (FIRST + first * WINDOW).isoformat(),
        "until": (FIRST + end * WINDOW).isoformat(),
    }


def test_the_api_agrees_with_pandas(address, scored):
    gold = read_gold(scored)
    summary = ask(address, "summary")[1]
    assert {d["diagnosis"]: d["windows"] for d in summary["diagnoses"]} == dict(
        gold.diagnosis.value_counts()
    )
    assert (summary["devices"], summary["windows"]) == (8, 8 * WINDOWS)
    faults = gold[~gold.diagnosis.isin(NOT_FAULTS)].deviceID.value_counts()
    worst = ask(address, "devices", limit=3)[1]["devices"]
    assert [each["fault_windows"] for each in worst] == faults[:3].tolist()
    assert all(faults[each["deviceID"]] == each["fault_windows"] for each in worst)
    assert summary["faulty_devices"] == gold.deviceID[gold.confirmed.isin(LABELS[1:])].nunique()
    windows = ask(address, "history", device=SILENT, **span(3, 6))[1]["windows"]
    voltage = ask(address, "readings", device=SILENT, **span(3, 6))[1]["inputs"][0]
    own = fleet_table().query("deviceID == @SILENT").voltage[3 * 64 : 4 * 64].tolist()
    assert voltage["low"] == voltage["high"] == own + [None] * 128
    assert [each["samples"] for each in windows] == [64, 0, 0]
    empty = {"from": "2001-01-01", "until": "2001-01-02"}
    assert ask(address, "summary", **empty)[1]["windows"] == 0
    assert ask(address, "devices", **empty)[1]["devices"] == []


@pytest.mark.parametrize(
    ("route", "how", "status", "cause"),
    [
        ("summary", {"from": "noon"}, 400, "needs a time"),
        ("summary", {"from": "2026-02-01", "until": "2026-01-01"}, 400, "before"),
        ("states", {"until": "2200-01-01"}, 400, "needs a time"),
        ("states", {"device": "nobody"}, 404, "nobody has no window"),
        ("devices", {"limit": "many"}, 400, "limit"),
        ("devices", {"limit": 0}, 400, "limit"),
        ("history", {}, 400, "Name a device"),
        ("history", {"device": "' or 1=1"}, 404, "no window"),
        ("summary", {"method": "DELETE"}, 405, "not allowed"),
        ("summary", {"headers": {"Host": "fleet.example"}}, 403, "localhost"),
    ],
)
def test_a_bad_request_gets_its_cause(address, route, how, status, cause):
    found, body = ask(address, route, **how)
    assert found == status and cause in body["error"]


def test_a_folder_with_no_tables_is_refused(cli):
    assert "no fleet tables" in cli("fleet", "serve", ".", "--port", 0, status=1).stderr


def test_the_routes_agree_on_each_devices_state(address):
    when = span(4, 8)
    states, summary, worst = (ask(address, r, **when)[1] for r in ("states", "summary", "devices"))
    devices = states["devices"]
    assert summary["states"] == states["states"] and sum(states["states"].values()) == 8
    assert [each["deviceID"] for each in worst["silent"]] == [SILENT]
    assert [each["deviceID"] for each in devices if each["reason"] == "silent"] == [SILENT]
    faulty = {each["deviceID"] for each in devices if each["state"] == "faulty"}
    assert faulty and faulty <= {each["deviceID"] for each in worst["devices"]}
    assert ask(address, "states", device=SILENT, **when)[1]["devices"] == devices[1:2]


def test_tables_on_s3_are_served_as_a_folder_is_while_they_grow(aws, address):
    aws.client("s3").create_bucket(Bucket="served")
    location, table = "s3://served/a b", fleet_table()
    is_early = table.timestamp < FIRST + 9 * WINDOW
    score(table[is_early], location)
    with serving(location) as remote:
        early = ask(address, "states", **span(0, 9))[1]
        assert ask(remote, "states")[1]["devices"] == early["devices"]
        score(table[~is_early], location)
        for route in ("states", "summary", "devices", "history", "readings"):
            assert ask(remote, route, device=SILENT) == ask(address, route, device=SILENT)


@pytest.mark.slow
def test_a_live_stream_is_served_at_every_moment(topic, tmp_path, address, monkeypatch):
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
    table = fleet_table()[lambda t: t.timestamp < FIRST + 4 * WINDOW]
    is_early = table.timestamp < FIRST + 2 * WINDOW
    publish(topic, table[is_early])
    options = "--brokers", topic.brokers, "--topic", topic.name, "--master", "local[1]"
    options += "--spark", "spark.sql.shuffle.partitions=1"
    command = [sys.executable, "-m", "stefdi", "fleet", "stream", *options, "--every", "1"]

    expected = {each: ask(address, "states", **span(0, each))[1]["devices"] for each in (2, 4)}

    def has_reached(live, windows):
        """Whatever the writer is doing, each answer is whole."""
        assert stream.poll() is None and ask(live, "summary")[0] == 200
        status, found = ask(live, "states")
        assert status == 200 and len(found["devices"]) == sum(found["states"].values()) == 8
        return not found["warnings"] and found["devices"] == expected[windows]

    with subprocess.Popen(
        [*command, "-o", tmp_path], stdout=subprocess.PIPE, start_new_session=True
    ) as stream:
        try:
            assert json.loads(stream.stdout.readline())["batch"] == 0
            with running(make_app(Store(str(tmp_path)))) as live:
                eventually(lambda: has_reached(live, 2))
                publish(topic, table[~is_early])
                eventually(lambda: has_reached(live, 4))
        finally:
            os.killpg(stream.pid, signal.SIGKILL)
