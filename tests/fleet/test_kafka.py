"""What a batch or a stream reads from a broker on loopback. Spark's part is in test_spark.py."""

import time
from datetime import timedelta
from uuid import uuid4

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from pandas.testing import assert_frame_equal
from pyspark.sql.streaming.datasource import ReadMaxRows

from stefdi import StefdiError
from stefdi.fleet import kafka
from stefdi.fleet.backlog import Interval, advance, compaction_notes, expiry_notes
from stefdi.fleet.grid import SECOND, instant_of
from stefdi.fleet.scoring import Job
from stefdi.fleet.source import BatchReader, Feed, Following, StreamReader
from stefdi.fleet.watermark import Done, micro_batch
from stefdi.telemetry.tables.table import Notes
from tests.fleet.fleets import FIRST, WINDOW, expire, fleet_table, network, publish, read_gold
from tools.bench.loopback import REAL_BROKERS, new_topic

DAY = timedelta(1)
LONE = fleet_table()[:200].assign(deviceID="lone")  # all in one partition


def feed(topic, interval=None):
    return Feed(topic, Job.of(network(), "unwritten"), interval)


def rows_of(reader, partitions):
    batches = [batch for each in partitions for batch in reader.read(each)]
    return pa.Table.from_batches(batches, reader._feed.schema).to_pandas()


def batch(topic, since, until):
    reader = BatchReader(feed(topic, Interval.of(topic, instant_of(since), instant_of(until))))
    return rows_of(reader, reader.partitions())


def partition_of(topic):
    ends = topic.ends()[1]
    return max(ends, key=ends.get)


def test_a_message_from_the_future_ends_no_batch(full_topic):
    far = instant_of(FIRST.replace(year=2036))
    publish(full_topic, LONE[:100])
    publish(full_topic, LONE[100:101], [far])
    publish(full_topic, LONE[:1].assign(timestamp=pd.Timestamp(far, unit="us", tz="UTC")))
    publish(full_topic, LONE[101:])
    publish(full_topic, LONE[:150].assign(timestamp=LONE.timestamp + DAY))
    assert [len(batch(full_topic, FIRST + n * DAY, FIRST + (n + 1) * DAY)) for n in range(3)] == [
        200,
        150,
        0,
    ]


def test_a_reading_that_comes_days_late_is_read_with_those_around_it(full_topic):
    publish(full_topic, LONE[:50].assign(timestamp=LONE.timestamp + DAY))
    publish(full_topic, LONE[:7])
    assert len(batch(full_topic, FIRST + DAY, FIRST + 2 * DAY)) == 57


@pytest.mark.parametrize("year", [2020, 2150])
def test_published_files_are_stamped_now_and_found_by_their_own_times(full_topic, cli, year):
    first = FIRST.replace(year=year)
    LONE.assign(timestamp=LONE.timestamp + (first - FIRST)).to_csv("f.csv", index=False)
    began = time.time() - 1
    options = "--brokers", full_topic.brokers, "--topic", full_topic.name
    assert "compacted" not in cli("fleet", "publish", "f.csv", *options).stderr
    (messages,) = full_topic.messages(kafka.Span(partition_of(full_topic), 0, 200))
    assert all(began < each.instant / SECOND <= time.time() for each in messages.values())
    found = batch(full_topic, first + WINDOW, first + 2 * WINDOW)
    assert len(found) == 64 and found.instant.min() == instant_of(first + WINDOW)


def test_a_batch_is_told_of_a_day_that_has_partly_expired(full_topic):
    def notes(since):
        return expiry_notes(full_topic, full_topic.offsets_at(instant_of(since)), instant_of(since))

    publish(full_topic, LONE)
    assert not notes(FIRST - DAY)
    expire(full_topic, partition := partition_of(full_topic), 64)
    assert list(notes(FIRST)) == [partition] and not notes(FIRST + 2 * WINDOW)
    assert (
        f"first 64 messages, and keeps those from {FIRST + WINDOW:%FT%TZ}"
        in notes(FIRST)[partition]
    )
    expire(full_topic, partition, 200)
    assert "keeps none" in notes(FIRST)[partition]


def test_a_stream_names_what_expired_and_skips_it_only_when_told(full_topic):
    publish(full_topic, LONE)
    expire(full_topic, partition := partition_of(full_topic), 130)
    strict, lenient = (
        StreamReader(feed(full_topic), Following({0: 0, 1: 0, 2: 0, partition: 10}, 50, skips))
        for skips in (False, True)
    )
    start = strict.initialOffset()
    end = strict.latestOffset(start, ReadMaxRows(50))
    said = rf"120 in partition {partition} \(offsets 10 to 129\).*--skip-expired"
    with pytest.raises(StefdiError, match=said):
        strict.partitions(start, end)
    with pytest.raises(StefdiError, match=said):  # when they expire after the batch was planned
        list(full_topic.messages(kafka.Span(partition, 10, 60)))
    rows = rows_of(lenient, lenient.partitions(start, end))
    assert rows.message.dropna().tolist() == ["120 messages, up to 129"]
    assert rows.place[rows.source.isna()].tolist() == list(range(130, 180))
    with pytest.raises(StefdiError, match="ahead of the topic"):
        strict.latestOffset(start | {f"{full_topic.name}/{partition}": 500}, ReadMaxRows(50))
    with pytest.raises(StefdiError, match="out of range"):
        list(full_topic.messages(kafka.Span(partition, 500, 600)))


def test_a_partition_that_a_lagging_broker_leaves_out_keeps_its_place():
    assert advance("t", {0: 5, 1: 7}, {0: 0}, {0: 9}, None) == {0: 9, 1: 7}


def test_a_batch_reads_a_partition_that_was_added_while_it_was_planned(topic):
    publish(topic, LONE)
    interval = Interval(instant_of(FIRST), instant_of(FIRST + DAY), {}, {}, topic.ends()[1])
    reader = BatchReader(feed(topic, interval))
    assert len(rows_of(reader, reader.partitions())) == 200


@pytest.mark.parametrize("policy", ["compact", "compact,delete"])
def test_a_compacted_topic_is_refused_unless_allowed_and_its_readers_are_warned(fake, cli, policy):
    LONE.to_csv("f.csv", index=False)
    with new_topic(REAL_BROKERS or fake.address, f"stefdi-{uuid4()}", policy=policy) as topic:
        command = "fleet", "publish", "f.csv", "--brokers", topic.brokers, "--topic", topic.name
        said = cli(*command, status=1).stderr
        assert "is compacted" in said and "--allow-compacted" in said
        assert sum(topic.ends()[1].values()) == 0
        assert "compacted" not in cli(*command, "--allow-compacted").stderr
        assert sum(topic.ends()[1].values()) == 200
        assert "is compacted" in compaction_notes(topic)[0]


def test_publishing_goes_on_with_a_warning_where_compaction_cannot_be_seen(
    fake, fake_topic, cluster, cli
):
    LONE.to_csv("f.csv", index=False)
    fake.hidden_settings.add(fake_topic.name)
    for topic, cause in (fake_topic, "authorization"), (cluster.new_topic("t"), "not supported"):
        done = cli("fleet", "publish", "f.csv", "--brokers", topic.brokers, "--topic", topic.name)
        assert "cannot tell whether" in done.stderr and cause in done.stderr
        assert sum(topic.ends()[1].values()) == 200 and not compaction_notes(topic)


@pytest.mark.slow
def test_kafkas_settings_reach_the_client_and_errors_keep_secrets(topic, cli, monkeypatch):
    monkeypatch.setenv("STEFDI_KAFKA_SASL_PASSWORD", "a secret")
    monkeypatch.setattr(kafka, "NEW_TOPIC_SECONDS", 0)

    def refusal(name, *more):
        options = "-o", "out", "--brokers", topic.brokers, "--topic", name, *more
        return cli("fleet", "batch", *options, status=1).stderr

    # The broker speaks no TLS, so a client that tries it shows that the setting arrived.
    sasl = "security.protocol=SASL_SSL", "sasl.mechanism=PLAIN", "sasl.username=fleet"
    # The client tries until its time is up, so it gets longer only if it had no reply to report.
    for seconds in (1, 5, 30):
        said = refusal(topic.name, "--retry", seconds, *(f"--kafka={each}" for each in sasl))
        if "sasl_ssl://" in said:
            break
    assert "sasl_ssl://" in said and "a secret" not in said
    assert "no.such" in refusal(topic.name, "--kafka=no.such=1")
    assert "has no topic 'other'" in refusal("other")
    assert "has no topic 'other'" in refusal("other")  # so asking has not made it
    assert "at most 249" in refusal("x" * 600)
    assert "no Spark master" in refusal(topic.name, "--master", "head")
    assert "--retry must be" in refusal(topic.name, "--retry", "0")
    assert "STEFDI_FLEET_TOPIC" in cli("fleet", "stream", "-o", "out", status=1).stderr


def test_a_stream_keeps_windows_open_until_the_watermark_and_takes_late_readings(
    topic, tmp_path, expected
):
    job, read = Job.of(network(), str(tmp_path)), {0: 0, 1: 0, 2: 0}
    reader = StreamReader(feed(topic), Following(read, 10**6, False))

    def batch_of(table):
        publish(topic, table)
        start = reader._stored(read)
        read.update(topic.ends()[1])
        tasks = reader.partitions(start, reader._stored(read))
        rows = pa.Table.from_batches(batch for each in tasks for batch in reader.read(each))

        def score(closed_before):
            tiles = rows.to_pandas().groupby("part").instant.max().to_dict()
            for tile in tiles:
                job.score_tile(tile, rows.filter(pc.field("part") == tile), False, closed_before)
            return Done(tiles, len(rows), 0, [])

        return micro_batch(job, score, 600, notes := Notes()), " ".join(notes)

    table = fleet_table()[lambda t: t.timestamp < FIRST + 4 * WINDOW]
    is_late, is_open = table.index % 200 == 0, table.timestamp >= FIRST + 3.25 * WINDOW
    stray = table[:1].assign(timestamp=pd.Timestamp("2136-01-01", tz="UTC"))
    facts, said = batch_of(pd.concat([stray, table[~is_late & ~is_open]]))
    assert facts["watermark"] < (FIRST + 3 * WINDOW).isoformat()
    assert read_gold(tmp_path).window_start.max() == FIRST + 2 * WINDOW
    assert facts["unjudged_windows"] >= 5 and "invalid, and could not be judged" in said
    assert not batch_of(table[is_late | is_open])[1]
    whole = expected[expected.window_start < FIRST + 4 * WINDOW].reset_index(drop=True)
    assert_frame_equal(read_gold(tmp_path).drop(columns="label"), whole.drop(columns="label"))
