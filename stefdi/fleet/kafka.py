"""One Kafka topic: its offsets, its messages between two of them, and writing to it."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition

from stefdi.errors import StefdiError, require

WAIT_SECONDS = 15
SILENT_SECONDS = 120  # with messages still to come
BATCH = 100_000
_CONSUMING = {
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    "auto.offset.reset": "error",  # or messages that have expired would be skipped in silence
}

Offsets = dict[int, int]  # by partition


class Span(NamedTuple):
    partition: int
    start: int
    end: int


def spans(start: Offsets, end: Offsets, most: int) -> list[Span]:
    """The messages between two sets of offsets, `most` at a time."""
    return [
        Span(partition, first, min(first + most, last))
        for partition, last in sorted(end.items())
        for first in range(start.get(partition, 0), last, most)
    ]


@dataclass(frozen=True)
class Topic:
    name: str
    brokers: str
    properties: Mapping[str, str] = field(default_factory=dict, repr=False)  # may hold secrets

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
            telling = [each for each in causes if each.code() != KafkaError._ALL_BROKERS_DOWN]
            why = (telling[-1] if telling else error.args[0]).str()
            raise StefdiError(
                f"Cannot use Kafka's topic {self.name!r} at {self.brokers}: {why}"
            ) from None
        finally:
            if isinstance(client, Consumer):
                client.close()

    def _consumer(self) -> Any:
        return self._client(Consumer, {"group.id": "stefdi"}, _CONSUMING)

    def _partitions(self, client: Any) -> list[int]:
        # All topics, since asking for one may create it.
        found = client.list_topics(timeout=WAIT_SECONDS).topics.get(self.name)
        require(found and found.partitions, f"Kafka at {self.brokers} has no topic {self.name!r}.")
        return sorted(found.partitions)

    def ends(self) -> tuple[Offsets, Offsets]:
        """Each partition's first offset, and the one after its last."""
        with self._consumer() as consumer:
            marks = {
                each: consumer.get_watermark_offsets(TopicPartition(self.name, each), WAIT_SECONDS)
                for each in self._partitions(consumer)
            }
        return {p: low for p, (low, _) in marks.items()}, {
            p: high for p, (_, high) in marks.items()
        }

    def offsets_at(self, instant: int) -> Offsets:
        """Of each partition's first message at or after an instant, or else its end."""
        ends = self.ends()[1]
        with self._consumer() as consumer:
            asked = [TopicPartition(self.name, each, instant // 1000) for each in ends]
            found = consumer.offsets_for_times(asked, WAIT_SECONDS)
            for each in found:
                if each.error:
                    raise KafkaException(each.error)
        return ends | {each.partition: each.offset for each in found if each.offset >= 0}

    def messages(self, span: Span) -> Iterator[dict[int, bytes | None]]:
        """By offset, a batch at a time."""
        with self._consumer() as consumer:
            consumer.assign([TopicPartition(self.name, span.partition, span.start)])
            batch, place, heard = {}, span.start, monotonic()
            while place < span.end:
                for message in consumer.consume(min(span.end - place, BATCH), 0.2):
                    heard, error = monotonic(), message.error()
                    if error and error.code() != KafkaError._PARTITION_EOF:
                        raise KafkaException(error)
                    # Compaction and transactions leave offsets that have no message.
                    place = message.offset() + (not error)
                    if not error and place <= span.end:
                        batch[message.offset()] = message.value()
                if monotonic() - heard > SILENT_SECONDS:
                    raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
                if len(batch) >= BATCH or place >= span.end:
                    yield batch
                    batch = {}

    def publish(self, messages: Iterable[tuple[str, int, bytes]]) -> int:
        """Each with its key and its instant. Returns how many the brokers took."""
        failures: list[Any] = []
        reports = {
            "delivery.report.only.error": True,
            "on_delivery": lambda e, _: failures.append(e),
        }
        with self._client(Producer, {"linger.ms": 50}, reports) as producer:
            self._partitions(producer)
            count = 0
            for key, instant, value in messages:
                # A timestamp of 0 would stand for now.
                producer.produce(self.name, value, key, timestamp=max(instant // 1000, 1))
                count += 1
                if count % (BATCH // 2) == 0:
                    producer.flush()
                if failures:
                    break
            producer.flush()
            if failures:
                raise KafkaException(failures[0])
        return count
