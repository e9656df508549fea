"""The batch and the stream, as real processes against a broker on loopback.

Spark is slow to start, so what can be tested without it is in test_kafka.py.
"""

import io
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from confluent_kafka import KafkaError
from pandas.testing import assert_frame_equal

from stefdi.fleet.grid import instant_of
from tests.fleet.fleets import FIRST, WINDOW, expire, fleet_table, publish, read_gold, score
from tests.waiting import PATIENCE_SECONDS, eventually
from tools.bench.kafka_wire import Api

pytestmark = pytest.mark.slow
MALFORMED = [b"not json", b'{"deviceID": "a"}', b"[]"]
FLEET = [sys.executable, "-m", "stefdi", "fleet"]


@pytest.fixture(autouse=True)
def short_lived_java(monkeypatch):
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")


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
        [*FLEET, *map(str, arguments)], capture_output=True, text=True, timeout=PATIENCE_SECONDS
    )
    assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
    return done


def assert_same(location, expected):
    found = read_gold(location)
    assert_frame_equal(
        found.drop(columns="label"), expected.drop(columns="label"), check_exact=True
    )


def test_a_batch_on_two_executors_gives_what_files_do(full_topic, aws, tmp_path, expected):
    full_topic.publish((str(key), instant_of(FIRST.replace(year=2036)), b"[]") for key in range(20))
    publish_untidily(full_topic, fleet_table())
    expire(full_topic, 0, 1)
    aws.client("s3").create_bucket(Bucket="batch")
    for name, value in (
        ("brokers", full_topic.brokers),
        ("topic", full_topic.name),
        ("output", "s3://batch/f"),
    ):
        aws.client("ssm").put_parameter(Name=f"/batch/{name}", Value=value, Type="String")
    # The files have the first half, with a window that only the batch makes whole.
    table = fleet_table().assign(label=None)
    score(table[table.timestamp < FIRST + 9.5 * WINDOW], "s3://batch/f")
    log = (
        "spark.eventLog.enabled=true",
        f"spark.eventLog.dir={tmp_path}",
        "spark.eventLog.compress=false",
    )
    wait_for_both_executors = (
        "spark.scheduler.minRegisteredResourcesRatio=1",
        f"spark.scheduler.maxRegisteredResourcesWaitingTime={PATIENCE_SECONDS}s",
    )
    done = run(
        "batch",
        "--ssm",
        "/batch",
        "--format",
        "json",
        "--from",
        FIRST.date(),
        "--master",
        "local-cluster[2,1,1024]",
        "--spark=spark.cores.max=2",
        *(f"--spark={each}" for each in (*log, *wait_for_both_executors)),
    )
    events = [json.loads(line) for path in tmp_path.rglob("events_*") for line in path.open()]
    ended = [each["Task Info"] for each in events if each["Event"] == "SparkListenerTaskEnd"]
    assert {each["Executor ID"] for each in ended} == {"0", "1"}
    summary = json.loads(done.stdout)
    assert summary["readings"] == len(table) + len(table[::3])
    assert summary["expired_partitions"] == [0] and "may have expired" in done.stderr
    assert_same("s3://batch/f", expected)
    files = aws.resource("s3").Bucket("batch").objects
    rejects = pd.concat(
        pd.read_parquet(io.BytesIO(each.get()["Body"].read()))
        for each in files.filter(Prefix="f/rejects/")
    )
    assert sorted(rejects.message) == sorted(each.decode() for each in MALFORMED)
    assert "the field 'voltage' is missing" in set(rejects.reason)
    assert not list(files.filter(Prefix="f/writer.lock"))


@pytest.mark.verify
def test_a_stream_that_is_killed_and_restarted_loses_and_doubles_nothing(
    topic, broker, tmp_path, expected
):
    table, out = fleet_table(), tmp_path / "out"
    number = (table.timestamp - FIRST) / WINDOW
    is_late = (table.deviceID == "PV00000000") & (number == 1)
    publish_untidily(topic, table[~is_late])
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

    publish(topic, table[is_late])
    if cluster := broker[1]:
        cluster.fail(Api.LIST_OFFSETS, [KafkaError.REPLICA_NOT_AVAILABLE, *[0] * 8] * 3)
        cluster.fail(Api.FETCH, [0, KafkaError.NETWORK_EXCEPTION])
    lines = [json.loads(line) for line in run("stream", *options, "--once").stdout.splitlines()]
    assert lines[0]["batch"] >= 1 and lines[-1]["watermark"] > (FIRST + 17 * WINDOW).isoformat()
    assert_same(out, expected)
    assert len(pd.read_parquet(out / "rejects")) == 3


@pytest.mark.verify
def test_a_stream_outlasts_a_pause_and_says_what_it_lost_or_cannot_judge(
    fake_topic, fake, aws, tmp_path
):
    aws.client("s3").create_bucket(Bucket="stream")
    fake.settings[fake_topic.name]["cleanup.policy"] = "compact"
    table = fleet_table()
    first, second, third = (table[table.index % 3 == each] for each in range(3))
    options = [
        "--brokers",
        fake_topic.brokers,
        "--topic",
        fake_topic.name,
        "-o",
        "s3://stream/f",
        "--checkpoint",
        str(tmp_path / "checkpoint"),
        "--master",
        "local[1]",
    ]
    publish(fake_topic, first)
    live, pipes = [*FLEET, "stream", *options, "--every", "1"], subprocess.PIPE
    with subprocess.Popen(live, stdout=pipes, stderr=pipes, text=True) as stream:
        try:
            assert json.loads(stream.stdout.readline())["unjudged_windows"] > 100
            fake.running.clear()
            time.sleep(20)
            fake.running.set()
            publish(fake_topic, second)
            waiting = len(second)
            while waiting:
                facts = json.loads(stream.stdout.readline())
                waiting -= facts["readings"]
            eventually(lambda: list(tmp_path.glob(f"checkpoint/**/commits/{facts['batch']}")))
        finally:
            fake.running.set()
            stream.send_signal(signal.SIGINT)
        assert "could not be judged" in stream.communicate(timeout=PATIENCE_SECONDS)[1]
    assert not list(aws.resource("s3").Bucket("stream").objects.filter(Prefix="f/writer.lock"))

    read = fake_topic.ends()[1]
    publish(fake_topic, third)
    partition = max(read, key=read.get)
    expire(fake_topic, partition, read[partition] + 70)
    refusal = run("stream", *options, "--once", status=1).stderr
    assert f"70 in partition {partition}" in refusal and "--skip-expired" in refusal
    done = run("stream", *options, "--once", "--skip-expired")
    assert json.loads(done.stdout.splitlines()[-1])["readings"] == len(third) - 70
    assert "70 messages" in done.stderr and "is compacted" in done.stderr
