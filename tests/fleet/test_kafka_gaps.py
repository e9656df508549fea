"""Offsets that hold no reading: transaction markers, aborted transactions, and compaction."""

import random
from dataclasses import replace

import pytest
from confluent_kafka import Producer

from stefdi.fleet.kafka import spans
from tests.waiting import PATIENCE_SECONDS, eventually


def transactional(topic):
    settings = {"transactional.id": topic.name, "retry.backoff.ms": 1, "linger.ms": 0}
    producer = Producer({"bootstrap.servers": topic.brokers, **settings})
    producer.list_topics(topic.name, PATIENCE_SECONDS)
    producer.init_transactions(PATIENCE_SECONDS)
    return producer


def begin(producer, topic, values):
    producer.begin_transaction()
    for value in values:
        producer.produce(topic.name, value, partition=0)
    assert not producer.flush(PATIENCE_SECONDS)


def read(topic, most, start=None):
    """In spans of `most` offsets, as tasks and a stream's batches cut a partition."""
    first, end = topic.ends()
    batches = (batch for each in spans(start or first, end, most) for batch in topic.messages(each))
    return [each.value for batch in batches for each in batch.values()]


def test_only_committed_messages_are_read_wherever_a_span_ends(full_topic):
    producer, committed, end = transactional(full_topic), [], 0
    for number, is_commit in enumerate([False, True, False, True, True, False]):
        values = [b"%d.%d" % (number, each) for each in range(1 + number % 3)]
        begin(producer, full_topic, values)
        (producer.commit_transaction if is_commit else producer.abort_transaction)(PATIENCE_SECONDS)
        committed += values * is_commit
        end += len(values) + 1
    eventually(lambda: full_topic.ends()[1][0] == end)  # Kafka writes its markers a little later.
    assert read(full_topic, 100) == read(full_topic, 3) == committed

    begin(producer, full_topic, [b"open"])
    assert full_topic.ends()[1][0] == end == full_topic.offsets_at(2**60)[0]
    producer.commit_transaction(PATIENCE_SECONDS)
    eventually(lambda: full_topic.ends()[1][0] == end + 2)
    assert read(full_topic, 100, {0: end}) == [b"open"]


def test_the_mock_clusters_own_marker_ends_a_read(cluster):
    topic = cluster.new_topic("t", 1)
    begin(producer := transactional(topic), topic, [b"a", b"b"])
    producer.commit_transaction(PATIENCE_SECONDS)
    assert topic.ends()[1] == {0: 3} and read(topic, 100) == [b"a", b"b"]


@pytest.mark.parametrize("seed", range(2))
def test_what_compaction_leaves_is_read_once_wherever_a_span_ends(fake, fake_topic, seed):
    keys = random.Random(seed).choices("abcdefgh", [1, 1, 1, 1, 1, 9, 9, 9], k=60)
    topic = replace(fake_topic, properties={"batch.num.messages": 4, "enable.idempotence": False})
    topic.publish((key, None, b"%d" % number) for number, key in enumerate(keys))
    for log in fake.logs[topic.name]:
        log.compact()
    last = {key: b"%d" % number for number, key in enumerate(keys)}
    assert sorted(read(topic, 17)) == sorted(last.values())
