"""One Kafka topic: its offsets, its messages between two of them, and writing to it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from time import monotonic, sleep
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition

from stefdi.errors import StefdiError, require

WAIT_SECONDS = 15  # for one request
RETRY_SECONDS = 300.0  # long enough for a broker to restart
BATCH = 100_000
_CONSUMING = {
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    # Otherwise messages that have expired would be skipped in silence.
    "auto.offset.reset": "error",
}
# What a pause, a restart or an election of a leader causes.
_PASSING = {
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._TRANSPORT,
    KafkaError._ALL_BROKERS_DOWN,
    KafkaError._RESOLVE,
    KafkaError._WAIT_CACHE,
    KafkaError._UNKNOWN_PARTITION,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError.NETWORK_EXCEPTION,
    KafkaError.OFFSET_NOT_AVAILABLE,
}

Offsets = dict[int, int]  # by partition
Result = TypeVar("Result")


class Span(NamedTuple):
    partition: int
    start: int
    end: int


class Message(NamedTuple):
    instant: int  # Kafka's own timestamp, which is negative if it has none
    value: bytes | None


def spans(start: Offsets, end: Offsets, most: int) -> list[Span]:
    """The messages between two sets of offsets, `most` at a time."""
    return [
        Span(partition, first, min(first + most, last))
        for partition, last in sorted(end.items())
        for first in range(start.get(partition, 0), last, most)
    ]


def expired_error(topic: str, lost: Iterable[Span]) -> StefdiError:
    each = "; ".join(
        f"{end - start:,} in partition {partition} (offsets {start} to {end - 1})"
        for partition, start, end in lost
    )
    return StefdiError(
        f"Messages of the topic {topic!r} expired before they were read: {each}. To go on "
        "without them, run `batch` again, or `stream` with --skip-expired. If you have those "
        "readings in files, `fleet score` adds them. A longer retention.ms prevents this."
    )


@dataclass(frozen=True)
class Topic:
    name: str
    brokers: str
    properties: Mapping[str, str] = field(default_factory=dict, repr=False)  # may hold secrets
    retry: float = RETRY_SECONDS  # for how long the brokers may be silent

    @contextmanager
    def _client(
        self, kind: Any, defaults: Mapping[str, Any], fixed: Mapping[str, Any]
    ) -> Iterator[Any]:
        """librdkafka tells why a connection failed only to a callback, so that is kept."""
        causes: list[Any] = []
        own = {"bootstrap.servers": self.brokers, "error_cb": causes.append}
        client = None
        try:
            client = kind({"log_level": 0, **defaults, **self.properties, **fixed, **own})
            yield client
        except KafkaException as error:
            if client is not None:
                client.poll(0)
            why = error.args[0].str()
            if error.args[0].code() in {*_PASSING, KafkaError._MSG_TIMED_OUT}:
                telling = [each for each in causes if each.code() != KafkaError._ALL_BROKERS_DOWN]
                why = f"no answer in {self.retry:g} s: {telling[-1].str() if telling else why}"
            raise StefdiError(
                f"Cannot use Kafka's topic {self.name!r} at {self.brokers}: {why}"
            ) from None
        finally:
            if isinstance(client, Consumer):
                client.close()

    def _consumer(self) -> Any:
        return self._client(Consumer, {"group.id": "stefdi"}, _CONSUMING)

    def _retried(self, request: Callable[..., Result], *arguments: Any) -> Result:
        deadline = monotonic() + self.retry
        while True:
            try:
                return request(*arguments, timeout=min(WAIT_SECONDS, deadline - monotonic() + 1))
            except KafkaException as error:
                if error.args[0].code() not in _PASSING or monotonic() >= deadline:
                    raise
                sleep(0.5)

    def _partitions(self, client: Any) -> list[int]:
        # All topics, since asking for one may create it.
        found = self._retried(client.list_topics).topics.get(self.name)
        require(found and found.partitions, f"Kafka at {self.brokers} has no topic {self.name!r}.")
        return sorted(found.partitions)

    def reach(self) -> None:
        """The first contact. A wrong address or password should not take minutes to show."""
        hasty = replace(self, retry=min(self.retry, 2 * WAIT_SECONDS))
        with hasty._consumer() as consumer:
            hasty._partitions(consumer)

    def _marks(self, consumer: Any, partition: int) -> tuple[int, int]:
        return self._retried(consumer.get_watermark_offsets, TopicPartition(self.name, partition))

    def ends(self) -> tuple[Offsets, Offsets]:
        """Each partition's first offset, and the one after its last."""
        with self._consumer() as consumer:
            marks = {each: self._marks(consumer, each) for each in self._partitions(consumer)}
        return {p: low for p, (low, _) in marks.items()}, {
            p: high for p, (_, high) in marks.items()
        }

    def offsets_at(self, instant: int) -> Offsets:
        """The offset of each partition's first message at or after an instant, or else its end.

        No message before that offset is so late. Those after it may be of any time.
        """
        ends = self.ends()[1]
        with self._consumer() as consumer:

            def ask(timeout: float) -> Offsets:
                # Kafka gives negative timestamps other meanings.
                asked = [TopicPartition(self.name, each, max(instant // 1000, 0)) for each in ends]
                found = consumer.offsets_for_times(asked, timeout)
                for each in found:
                    if each.error:
                        raise KafkaException(each.error)
                return {each.partition: each.offset for each in found if each.offset >= 0}

            return ends | self._retried(ask)

    def messages(self, span: Span) -> Iterator[dict[int, Message]]:
        """By offset, a batch at a time. librdkafka itself reconnects, and fetches again."""
        with self._consumer() as consumer:
            consumer.assign([TopicPartition(self.name, span.partition, span.start)])
            batch, place, last_progress = {}, span.start, monotonic()
            while place < span.end:
                before = place
                for message in consumer.consume(min(span.end - place, BATCH), 0.2):
                    error = message.error()
                    if not error:
                        place = message.offset() + 1
                        if place <= span.end:
                            stamp = message.timestamp()[1] * 1000
                            batch[place - 1] = Message(stamp, message.value())
                    elif error.code() == KafkaError._PARTITION_EOF:
                        # Compaction and transactions leave offsets that have no message.
                        place = message.offset()
                    elif error.code() not in _PASSING:
                        if place < (first := self._marks(consumer, span.partition)[0]):
                            raise expired_error(self.name, [Span(span.partition, place, first)])
                        raise KafkaException(error)
                if place == before and monotonic() - last_progress > self.retry:
                    raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
                if len(batch) >= BATCH or place >= span.end:
                    yield batch
                    batch = {}
                last_progress = last_progress if place == before else monotonic()

    def publish(self, messages: Iterable[tuple[str, int | None, bytes]]) -> int:
        """Each with its key, and its timestamp or None for now. Returns how many there were."""
        failures: list[Any] = []
        reports = {
            "delivery.report.only.error": True,
            "on_delivery": lambda e, _: failures.append(e),
        }
        usual = {"linger.ms": 50, "message.timeout.ms": round(self.retry * 1000)}
        with self._client(Producer, usual, reports) as producer:
            self._partitions(producer)
            count = 0
            for key, instant, value in messages:
                stamp = 0 if instant is None else max(instant // 1000, 1)  # 0 stands for now
                while not failures:
                    try:
                        producer.produce(self.name, value, key, timestamp=stamp)
                        break
                    except BufferError:  # until the brokers take some, or the oldest times out
                        require(len(producer), "A message is larger than the producer's queue.")
                        producer.poll(0.05)
                if failures:
                    break
                count += 1
            while not failures and producer.flush(0.2):
                pass
            if failures:
                producer.purge()
                raise KafkaException(failures[0])
        return count
