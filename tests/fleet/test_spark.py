"""The batch and the stream, as real processes against a broker on loopback."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from confluent_kafka.admin import AdminClient, NewTopic
from pandas.testing import assert_frame_equal

import stefdi
from stefdi.fleet import kafka
from stefdi.fleet.grid import instant_of
from stefdi.fleet.kafka import Topic
from stefdi.fleet.store import Store
from tests.fleet.fleets import FIRST, PATCHY, WINDOW, WINDOWS, fleet_table, read_gold

pytestmark = pytest.mark.slow
MALFORMED = [b"not json", b'{"deviceID": "a"}', b"[]"]
FLEET = [sys.executable, "-m", "stefdi", "fleet"]


@pytest.fixture(autouse=True)
def short_lived_java(monkeypatch):
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")


@pytest.fixture
def topic(brokers, request):
    name = request.node.name[:60]
    admin = AdminClient({"bootstrap.servers": brokers})
    admin.create_topics([NewTopic(name, 3, 1, config={"retention.ms": "-1"})])[name].result(30)
    return Topic(name, brokers)


def publish(topic, table):
    rows = table.drop(columns="label").assign(timestamp=table.timestamp.map(pd.Timestamp.isoformat))
    instants = (table.timestamp.astype("int64") * 10**6).tolist()
    texts = (json.dumps(row).encode() for row in rows.to_dict("records"))
    assert topic.publish(zip(table.deviceID, instants, texts, strict=True)) == len(table)


def publish_untidily(topic, table):
    """A third twice, out of order by up to five minutes, and with malformed messages among them."""
    table = pd.concat([table, table[::3]])
    delay = pd.to_timedelta(np.random.default_rng(0).uniform(0, 300, len(table)), "s")
    table = table.iloc[np.argsort((table.timestamp + delay).array)]
    publish(topic, table[:999])
    topic.publish((str(key), instant_of(FIRST), text) for key, text in enumerate(MALFORMED))
    publish(topic, table[999:])


def run(*arguments, status=0):
    done = subprocess.run(
        [*FLEET, *map(str, arguments)], capture_output=True, text=True, timeout=400
    )
    assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
    return done


def assert_same(location, expected):
    found = read_gold(location)
    assert_frame_equal(
        found.drop(columns="label"), expected.drop(columns="label"), check_exact=True
    )


def test_batches_on_two_executors_and_again_give_what_files_do(topic, aws, tmp_path, expected):
    publish_untidily(topic, fleet_table())
    aws.client("s3").create_bucket(Bucket="batch")
    for name, value in (
        ("brokers", topic.brokers),
        ("topic", topic.name),
        ("output", "s3://batch/f"),
    ):
        aws.client("ssm").put_parameter(Name=f"/batch/{name}", Value=value, Type="String")
    middle = (FIRST + 9.5 * WINDOW).isoformat()

    def batch(*options):
        return json.loads(run("batch", "--ssm", "/batch", "--format", "json", *options).stdout)

    log = (
        "spark.eventLog.enabled=true",
        f"spark.eventLog.dir={tmp_path}",
        "spark.eventLog.compress=false",
    )
    first = batch(
        "--from", FIRST.date(), "--until", middle, "--master", "local-cluster[2,1,1024]",
        *(f"--spark={each}" for each in (*log, "spark.scheduler.minRegisteredResourcesRatio=1")),
        "--spark=spark.cores.max=2",
    )  # fmt: skip
    events = [json.loads(line) for path in tmp_path.rglob("events_*") for line in path.open()]
    ended = [each["Task Info"] for each in events if each["Event"] == "SparkListenerTaskEnd"]
    assert {each["Executor ID"] for each in ended} == {"0", "1"}
    assert (
        first["rejects"] == 3 and read_gold("s3://batch/f").window_start.max() == FIRST + 9 * WINDOW
    )

    # The rest, and much of the first part again.
    second = batch("--from", FIRST.isoformat(), "--master", "local[2]")
    assert second["readings"] == len(fleet_table()) + len(fleet_table()[::3])
    assert_same("s3://batch/f", expected)
    store = Store("s3://batch/f")
    rejects = pd.read_parquet(f"{store.root}/rejects", filesystem=store._files)
    assert sorted(rejects.message) == sorted(each.decode() for each in MALFORMED)
    assert "the field 'voltage' is missing" in set(rejects.reason)


def test_a_stream_that_is_killed_and_restarted_loses_and_doubles_nothing(topic, tmp_path, expected):
    table, out = fleet_table(), tmp_path / "out"
    number = (table.timestamp - FIRST) / WINDOW
    is_late = (table.deviceID == "PV00000000") & (number == 1)
    is_open = number >= WINDOWS - 0.75
    publish_untidily(topic, table[~is_late & ~is_open])
    options = ["--brokers", topic.brokers, "--topic", topic.name, "-o", out, "--master", "local[2]"]

    live = [*FLEET, "stream", *map(str, options), "--messages", "3000", "--every", "1"]
    with subprocess.Popen(live, stdout=subprocess.PIPE, start_new_session=True) as stream:
        try:
            assert json.loads(stream.stdout.readline())["batch"] == 0
            # As soon as the next batch has written something, and before it can have finished.
            before = {path: path.stat().st_mtime_ns for path in out.glob("gold/*.parquet")}
            while stream.poll() is None and before == {
                path: path.stat().st_mtime_ns for path in out.glob("gold/*.parquet")
            }:
                with suppress(subprocess.TimeoutExpired):
                    stream.wait(0.005)
        finally:
            os.killpg(stream.pid, signal.SIGKILL)
    assert len(read_gold(out)) < len(expected)

    lines = [json.loads(line) for line in run("stream", *options, "--once").stdout.splitlines()]
    assert lines[0]["batch"] >= 1 and lines[-1]["watermark"] < (FIRST + 17 * WINDOW).isoformat()
    found = read_gold(out).set_index(["deviceID", "window_start"]).diagnosis
    assert len(found) == 8 * (WINDOWS - 1), "the last windows are still open"
    assert found["PV00000000", FIRST + WINDOW] == found[PATCHY, FIRST + 2 * WINDOW] == "invalid"

    publish(topic, table[is_late | is_open])
    (line,) = run("stream", *options, "--once").stdout.splitlines()
    assert json.loads(line)["readings"] == (is_late | is_open).sum()
    assert_same(out, expected)
    assert len(pd.read_parquet(out / "rejects")) == 3


def test_published_files_are_found_by_their_times(topic, cli):
    fleet_table().to_csv("f.csv", index=False)
    cli("fleet", "publish", "f.csv", "--brokers", topic.brokers, "--topic", topic.name)
    start, end = (topic.offsets_at(instant_of(FIRST + count * WINDOW)) for count in (10, 11))
    batches = [batch for span in kafka.spans(start, end, 100) for batch in topic.messages(span)]
    times = pd.to_datetime([json.loads(text)["timestamp"] for b in batches for text in b.values()])
    assert len(times) == 8 * 64 and times.min() == FIRST + 10 * WINDOW
    assert topic.offsets_at(instant_of(FIRST + 99 * WINDOW)) == topic.ends()[1]


def test_kafkas_settings_reach_the_client_and_errors_keep_secrets(topic, cli, monkeypatch):
    monkeypatch.setattr(kafka, "WAIT_SECONDS", 1)
    monkeypatch.setenv("STEFDI_KAFKA_SASL_PASSWORD", "a secret")

    def refusal(name, *properties):
        options = (
            "--brokers",
            topic.brokers,
            "--topic",
            name,
            *(f"--kafka={p}" for p in properties),
        )
        return cli("fleet", "batch", "-o", "out", *options, status=1).stderr

    # The broker speaks no TLS, so a client that tries it shows that the setting arrived.
    sasl = "security.protocol=SASL_SSL", "sasl.mechanism=PLAIN", "sasl.username=fleet"
    assert "sasl_ssl://" in refusal(topic.name, *sasl) and "a secret" not in refusal(
        topic.name, *sasl
    )
    assert "no.such" in refusal(topic.name, "no.such=1")
    assert "has no topic 'other'" in refusal("other")
    options = "--brokers", topic.brokers, "--topic", topic.name, "-o", "out", "--master", "head"
    assert "no Spark master" in cli("fleet", "batch", *options, status=1).stderr
    assert "STEFDI_FLEET_TOPIC" in cli("fleet", "stream", "-o", "out", status=1).stderr


def test_messages_that_are_gone_are_an_error(topic):
    publish(topic, fleet_table()[:10])
    with pytest.raises(stefdi.StefdiError, match="out of range"):
        list(topic.messages(kafka.Span(0, 500, 600)))
