"""Kafka's errors, elections and outages, most of them on librdkafka's mock cluster."""

import random
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from threading import Timer

import pytest
from confluent_kafka import KafkaError, KafkaException, Producer

from stefdi import StefdiError
from stefdi.fleet import kafka, kafka_client
from stefdi.fleet.kafka import Span
from stefdi.fleet.kafka_outbox import Outbox
from stefdi.fleet.source import Feed, Following, StreamReader
from tests.waiting import PATIENCE_SECONDS, eventually
from tools.bench.kafka_wire import Api
from tools.bench.mock_kafka import BROKERS, NO_LEADER, MockCluster

# The codes that are marked retriable in the protocol's table of errors.
RETRIABLE = [2, 3, 5, 6, 7, 9, 13, 14, 15, 16, 19, 20, 41, 51, 56, 70, 71, 72, 74, 75, 78, 80]
RETRIABLE += [83, 84, 88, 89, 100, 103, 106, 122, 123]
DENIED = KafkaError.TOPIC_AUTHORIZATION_FAILED
VALUES = [b"%d" % each for each in range(60)]
BRISK = {
    "retry.backoff.ms": 1,
    "retry.backoff.max.ms": 1,
    "fetch.error.backoff.ms": 1,
    "fetch.wait.max.ms": 10,
    "reconnect.backoff.ms": 10,
    "reconnect.backoff.max.ms": 50,
    "linger.ms": 5,
}


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(kafka_client, "PAUSE_SECONDS", 0.005)


def tuned(topic, properties):
    return replace(topic, properties={**topic.properties, **properties})


def write(topic, values=VALUES, **more):
    return topic.publish((("key", None, each) for each in values), **more)


def read(topic, end=None):
    batches = topic.messages(Span(0, 0, end or len(VALUES)))
    return [each.value for batch in batches for each in batch.values()]


@pytest.fixture
def empty(cluster):
    # An error that should end a request, but is retried, fails by its words and not by a clock.
    return replace(cluster.new_topic("t", 1), properties=BRISK, retry=60)


@pytest.fixture
def filled(empty):
    """In batches of five, each of which the mock cluster gives in a fetch of its own."""
    topic = tuned(empty, {"enable.idempotence": False})  # which starts sooner
    write(tuned(topic, {"batch.num.messages": 5}))
    return topic


@contextmanager
def until(seconds, mend):
    (timer := Timer(seconds, mend)).start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        mend()


@pytest.mark.parametrize(
    ("properties", "code"),
    [
        ({}, KafkaError.GROUP_AUTHORIZATION_FAILED),
        ({"group.id": "own"}, KafkaError.GROUP_AUTHORIZATION_FAILED),
        ({"group.protocol": "consumer"}, KafkaError.UNKNOWN),
    ],
)
def test_reading_needs_no_group(cluster, filled, properties, code):
    cluster.fail(Api.FIND_COORDINATOR, [code] * 1000)
    cluster.fail(Api.FETCH, [KafkaError.NOT_LEADER_FOR_PARTITION] * 5)  # so the refusal is first
    topic = tuned(filled, properties)
    assert topic.ends() == ({0: 0}, {0: 60}) and read(topic) == VALUES


def test_a_users_group_is_named_to_the_broker(fake, fake_topic):
    topic = tuned(fake_topic, {"group.id": "own"})
    assert eventually(lambda: topic.ends() and "own" in fake.groups)


@pytest.mark.parametrize(
    ("api", "ask", "answer"),
    [
        (Api.METADATA, kafka.Topic.ends, ({0: 0}, {0: 60})),
        (Api.LIST_OFFSETS, kafka.Topic.ends, ({0: 0}, {0: 60})),
        (Api.FETCH, read, VALUES),
    ],
)
def test_every_retriable_error_is_outlasted(cluster, filled, api, ask, answer):
    cluster.fail(api, [*RETRIABLE, KafkaError._TRANSPORT])
    assert ask(filled) == answer


def test_every_retriable_error_is_outlasted_by_the_query_by_time(cluster, filled):
    cluster.fail(Api.LIST_OFFSETS, [0, *RETRIABLE])  # The query for the end comes first.
    assert filled.offsets_at(2**60) == {0: 60}


@pytest.mark.parametrize("is_idempotent", [True, False])
def test_every_retriable_error_is_outlasted_by_a_writer(cluster, empty, is_idempotent):
    cluster.fail(Api.PRODUCE, [*RETRIABLE, KafkaError._TRANSPORT])
    # The mock cluster does not check sequences, as it would have to with several writes in flight.
    topic = tuned(empty, {"enable.idempotence": is_idempotent, "max.in.flight": 1})
    assert topic.publish(("key", 10**6 * (1 + int(each)), each) for each in VALUES) == 60
    (batch,) = empty.messages(Span(0, 0, empty.ends()[1][0]))
    assert sorted(batch.values()) == [(10**6 * (1 + int(each)), each) for each in VALUES]


def test_one_failed_query_never_makes_a_partition_look_empty(cluster, filled):
    """librdkafka's own query for watermarks gives (60, 60) about one time in ten."""
    with filled._consumer() as client, pytest.MonkeyPatch.context() as patch:
        patch.setattr(kafka.Topic, "_consumer", lambda _: nullcontext(client))
        for _ in range(60):
            cluster.fail(Api.LIST_OFFSETS, [KafkaError.REPLICA_NOT_AVAILABLE])
            assert filled.ends() == ({0: 0}, {0: 60})


@pytest.mark.parametrize(
    ("api", "ask"),
    [(Api.LIST_OFFSETS, kafka.Topic.ends), (Api.FETCH, read), (Api.PRODUCE, write)],
)
def test_a_lasting_error_ends_a_request_with_its_cause(cluster, filled, api, ask):
    # After a single error, a second try would have succeeded.
    for code, cause in (DENIED, "Topic authorization"), (KafkaError.INVALID_REQUEST, "Invalid req"):
        cluster.fail(api, [code])
        with pytest.raises(StefdiError, match=cause):
            ask(filled)
    cluster.fail(api, [KafkaError.NETWORK_EXCEPTION] * 10_000)
    with pytest.raises(StefdiError, match=r"after 0\.3 s: .*Broker disconnected|no answer in 0\.3"):
        ask(tuned(replace(filled, retry=0.3), {"message.timeout.ms": 60_000}))


@pytest.mark.parametrize("ask", [kafka.Topic.reach, kafka.Topic.ends, read, write])
def test_a_topic_that_the_account_may_not_see_is_named_so_at_once(cluster, filled, ask):
    cluster.set_topic_error("t", DENIED)
    with pytest.raises(StefdiError, match=r"\d: (?!still).*Topic authorization failed.*to Read"):
        ask(filled)


def test_a_read_that_stalls_gives_the_cause_that_the_metadata_has(cluster, filled, monkeypatch):
    monkeypatch.setattr(kafka, "BATCH", 5)
    monkeypatch.setattr(kafka_client, "WAIT_SECONDS", 0.2)
    batches = tuned(filled, {"queued.min.messages": 1}).messages(Span(0, 0, 60))
    next(batches)
    cluster.set_topic_error("t", DENIED)
    cluster.fail(Api.FETCH, [KafkaError.NOT_LEADER_FOR_PARTITION] * 10_000)
    with pytest.raises(StefdiError, match="Topic authorization failed"):
        list(batches)


def test_a_refused_login_is_not_retried(fake_topic):
    login = {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "PLAIN"}
    topic = tuned(fake_topic, {**login, "sasl.username": "fleet", "sasl.password": "a secret"})
    with pytest.raises(StefdiError, match="Invalid username or password") as refusal:
        topic.reach()
    assert "no answer" not in str(refusal.value) and "a secret" not in str(refusal.value)


@pytest.mark.parametrize(
    "code", [KafkaError.LEADER_NOT_AVAILABLE, KafkaError.UNKNOWN_TOPIC_OR_PART]
)
def test_a_topic_whose_metadata_is_not_ready_is_waited_for(cluster, filled, code, monkeypatch):
    monkeypatch.setattr(kafka, "NEW_TOPIC_SECONDS", PATIENCE_SECONDS)
    monkeypatch.setattr(kafka_client, "FIRST_WAIT_SECONDS", 0.1)
    for ask, answer in (kafka.Topic.reach, None), (read, VALUES), (write, 60):
        cluster.set_topic_error("t", code)
        with until(0.1, lambda: cluster.set_topic_error("t", 0)):
            assert ask(filled) == answer


def test_a_partition_without_a_leader_is_waited_for_and_never_left_out(cluster):
    topic = replace(cluster.new_topic("three"), properties=BRISK)
    cluster.set_leader("three", 1, NO_LEADER)

    def refusal():
        with pytest.raises(StefdiError) as found:
            replace(topic, retry=0.1).ends()
        return str(found.value)

    eventually(lambda: "Leader not available" in refusal())  # A busy machine may time out first.
    with until(0.1, lambda: cluster.set_leader("three", 1, BROKERS[0])):
        assert topic.ends()[1] == {0: 0, 1: 0, 2: 0}


@pytest.mark.parametrize("seed", range(3))
def test_errors_and_new_leaders_amid_a_read_lose_and_double_nothing(
    cluster, filled, seed, monkeypatch
):
    monkeypatch.setattr(kafka, "BATCH", 5)
    rng, found = random.Random(seed), []
    topic = tuned(filled, {"queued.min.messages": 1, "fetch.queue.backoff.ms": 1})
    for batch in topic.messages(Span(0, 3, 58)):
        found += [(offset, each.value) for offset, each in batch.items()]
        cluster.fail(Api.FETCH, rng.choices([*RETRIABLE, KafkaError._TRANSPORT], k=2))
        if rng.random() < 0.3:
            cluster.set_leader("t", 0, rng.choice(BROKERS))
    assert found == list(enumerate(VALUES))[3:58]


def test_new_leaders_amid_a_write_lose_and_double_nothing(cluster, empty):
    def values():
        for number, value in enumerate(VALUES):
            if number % 20 == 0:
                eventually(lambda: empty.ends()[1][0] == number)  # noqa: B023
                cluster.set_leader("t", 0, BROKERS[(number // 20 + 1) % 3])
            yield value

    assert write(tuned(empty, {"max.in.flight": 1}), values()) == 60
    assert empty.ends()[1] == {0: 60} and read(empty) == VALUES


def test_messages_that_expire_during_a_read_are_named(cluster, filled, monkeypatch):
    monkeypatch.setattr(kafka, "BATCH", 5)
    topic = tuned(filled, {"queued.min.messages": 1, "fetch.queue.backoff.ms": 1})
    batches = topic.messages(Span(0, 0, 60))
    found = list(next(batches))
    cluster.delete_records("t", 0, 52)
    with pytest.raises(StefdiError, match="expired before") as refusal:
        for batch in batches:
            found += batch
    assert f"(offsets {len(found)} to 51)" in str(refusal.value)


def test_a_restart_of_all_brokers_is_outlasted(cluster, filled):
    for ask, answer in (kafka.Topic.ends, ({0: 0}, {0: 60})), (read, VALUES), (write, 60):
        cluster.set_up(False)
        with until(0.1, lambda: cluster.set_up(True)):
            assert ask(filled) == answer


def test_a_write_whose_acknowledgement_is_lost_is_not_made_twice(fake, fake_topic):
    for properties, written in ({}, 1), ({"enable.idempotence": False}, 1 + 3):
        fake.lost_acknowledgements = 2
        assert write(tuned(fake_topic, BRISK | properties), [b"once"]) == 1
        assert sum(fake_topic.ends()[1].values()) == written


@pytest.mark.parametrize("obstacle", ["right", "version", "setting"])
def test_a_producer_that_cannot_be_idempotent_goes_on_with_a_warning(cluster, empty, obstacle):
    if obstacle == "right":
        cluster.fail(Api.INIT_PRODUCER_ID, [KafkaError.CLUSTER_AUTHORIZATION_FAILED] * 9)
    elif obstacle == "version":
        cluster.withdraw(Api.INIT_PRODUCER_ID)
    acks = {"acks": 1} if obstacle == "setting" else {}
    topic, notes = tuned(empty, {"queue.buffering.max.messages": 25, **acks}), []
    assert write(topic, on_note=notes.append) == 60 and "could not be idempotent" in notes[0]
    assert empty.ends()[1] == {0: 60} and sorted(read(empty)) == sorted(VALUES)


def test_a_producer_that_is_refused_between_two_messages_gives_both_to_the_next(cluster, empty):
    def messages():
        yield "key", None, b"before"
        eventually(is_refused)
        yield "key", None, b"after"

    def is_refused():
        try:
            client.handle.produce("other", b"")
        except KafkaException as failure:
            return failure.args[0].code() == KafkaError._FATAL

    cluster.fail(Api.INIT_PRODUCER_ID, [KafkaError.CLUSTER_AUTHORIZATION_FAILED])
    client, outbox = (
        empty._client(Producer, {"enable.idempotence": True}, {}),
        Outbox("t", messages()),
    )
    with pytest.raises(KafkaException, match="CLUSTER_AUTHORIZATION_FAILED"):
        outbox.send(client)
    outbox.send(empty._client(Producer, {}, {"delivery.report.only.error": True}))
    assert sorted(read(empty, empty.ends()[1][0])) == [b"after", b"before"]


def test_a_message_that_is_too_large_is_refused(empty):
    with pytest.raises(StefdiError, match="too large"):
        write(empty, [bytes(2_000_000)])


def paused(fake, seconds):
    fake.running.clear()
    return until(seconds, fake.running.set)


@pytest.mark.slow
def test_a_pause_is_outlasted_within_the_time_to_retry_and_no_longer(fake, fake_topic, monkeypatch):
    monkeypatch.setattr(kafka_client, "WAIT_SECONDS", 0.2)
    write(fake_topic)
    (span,) = kafka.spans(*fake_topic.ends(), 100)
    for ask in (lambda t: sum(t.ends()[1].values()), lambda t: len(next(t.messages(span)))):
        with paused(fake, 1):
            assert ask(fake_topic) == 60
        with (
            paused(fake, PATIENCE_SECONDS),
            pytest.raises(StefdiError, match=r"no answer in 0\.3 s"),
        ):
            ask(replace(fake_topic, retry=0.3))


@pytest.mark.slow
def test_a_full_queue_waits_for_the_broker_and_then_gives_its_cause(fake, fake_topic):
    def values(seconds, stack):
        stack.enter_context(paused(fake, seconds))
        yield from VALUES

    small = tuned(fake_topic, {"queue.buffering.max.messages": "20", "linger.ms": "0"})
    with ExitStack() as stack:
        assert write(small, values(0.5, stack)) == 60 == sum(fake_topic.ends()[1].values())
    with ExitStack() as stack, pytest.raises(StefdiError, match="no answer in 1 s"):
        write(replace(small, retry=1), values(PATIENCE_SECONDS, stack))


def test_a_broker_that_finds_no_offset_by_time_is_read_from_its_start(empty):
    empty.publish(("key", (100 + at) * 10**6, b"x") for at in range(5))
    assert [empty.offsets_at(second * 10**6) for second in (104, 105)] == [{0: 0}, {0: 5}]


def test_a_write_that_may_be_lost_doubled_or_partial_is_said_to_be(cluster, empty):
    notes = []
    write(tuned(empty, {"acks": "0"}), on_note=notes.append)
    cluster.fail(Api.PRODUCE, [KafkaError.FENCED_LEADER_EPOCH])
    write(empty, on_note=notes.append)
    assert "may have been lost" in notes[0] and "twice" in notes[1] and len(notes) == 2
    cluster.fail(Api.PRODUCE, [DENIED])
    with pytest.raises(StefdiError, match="Some messages may have been written"):
        write(empty)


def test_a_property_that_cannot_be_text_is_refused(empty):
    with pytest.raises(StefdiError, match="cannot be given as text"):
        tuned(empty, {"default.topic.config": "x"}).ends()


def test_a_checkpoint_is_refused_by_a_topic_that_was_made_anew(filled):
    def reader(topic, topic_id):
        return StreamReader(Feed(topic, None), Following({0: 0}, 10, False, topic_id))

    own = reader(filled, filled.unique_id())
    place = own.latestOffset(own.initialOffset(), own.getDefaultReadLimit())
    with closing(MockCluster()) as other:
        write(anew := replace(other.new_topic("t", 1), properties=BRISK))
        with pytest.raises(StefdiError, match="made anew, or this is another cluster"):
            reader(anew, anew.unique_id()).latestOffset(place, None)
    # An earlier release stored no ID, and an older broker gives none.
    assert own.latestOffset({"t/0": 10}, None) == place | {"t/0": 60}
    assert reader(filled, None).latestOffset(place, None) == place | {"t/0": 60}
