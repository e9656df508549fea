"""One Kafka topic: its offsets, its messages between two of them, and writing to it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from time import monotonic
from typing import Any, NamedTuple

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, ConfigResource

from stefdi.errors import StefdiError, require
from stefdi.fleet.kafka_client import SILENCE, WAIT_SECONDS, Client, is_passing
from stefdi.fleet.kafka_outbox import Outbox

RETRY_SECONDS = 300.0  # long enough for a broker to restart
NEW_TOPIC_SECONDS = 3.0  # for the brokers to learn of a new topic, while a wrong name waits
BATCH = 100_000
MAX_NAME = 249  # Kafka's own limit, in characters
_CONSUMING = {
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    # Otherwise messages that have expired would be skipped in silence.
    "auto.offset.reset": "error",
}
# What an idempotent producer meets in the user's settings, an old broker's rights, or its version.
_NOT_IDEMPOTENT = {
    KafkaError._INVALID_ARG,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError._UNSUPPORTED_FEATURE,
}
_PARTLY_WRITTEN = "Some messages may have been written. It is safe to publish them again."

Offsets = dict[int, int]  # by partition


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


def _is_of_the_group(error: KafkaError) -> bool:
    """librdkafka fetches only with a `group.id`, and then looks for that group's coordinator.

    We never join the group or commit to it, so no failure of that search matters.
    """
    return error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED or "FindCoordinator" in error.str()


@dataclass(frozen=True)
class Topic:
    name: str
    brokers: str
    properties: Mapping[str, str] = field(default_factory=dict, repr=False)  # may hold secrets
    retry: float = RETRY_SECONDS  # for how long a request may meet silence or retriable errors

    def __post_init__(self) -> None:
        require(
            len(self.name) <= MAX_NAME and self.name.isprintable(),
            f"A topic's name is at most {MAX_NAME} printable characters.",
        )

    def _client(self, kind: Any, defaults: Mapping[str, Any], fixed: Mapping[str, Any]) -> Client:
        own = {"bootstrap.servers": self.brokers, "allow.auto.create.topics": False}
        properties = {"log_level": 0, **defaults, **self.properties, **fixed, **own}
        return Client(kind, properties, self.retry)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except KafkaException as failure:
            code, why = failure.args[0].code(), failure.args[0].str()
            if code == KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise StefdiError(f"Kafka at {self.brokers} has no topic {self.name!r}.") from None
            if code == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                why += ". The account needs the topic's right to Read, or to Write for `publish`."
            raise StefdiError(
                f"Cannot use Kafka's topic {self.name!r} at {self.brokers}: {why}"
            ) from None

    @contextmanager
    def _consumer(self) -> Iterator[Client]:
        defaults = {"group.id": "stefdi"}
        with self._explained(), closing(self._client(Consumer, defaults, _CONSUMING)) as client:
            yield client

    def _partitions(self, client: Client, timeout: float) -> list[int]:
        # By name, since the list of all topics leaves out one that the account may not see.
        found = client.handle.list_topics(self.name, timeout).topics.get(self.name)
        if found and found.error:
            raise KafkaException(found.error)
        if not (found and found.partitions):
            raise KafkaException(KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART))
        return sorted(found.partitions)

    def reach(self) -> None:
        """The first contact. A wrong address or name should not take minutes to show."""
        limits: dict[int, float] = dict.fromkeys(SILENCE, 2 * WAIT_SECONDS)
        limits[KafkaError.UNKNOWN_TOPIC_OR_PART] = NEW_TOPIC_SECONDS
        with self._consumer() as client:
            client.retried(partial(self._partitions, client), limits)

    def _offsets(self, *stamps: int) -> list[Offsets]:
        """Kafka's answer for each timestamp in turn, all for the same partitions.

        The ends are asked for in this way too. librdkafka's query for watermarks makes two
        requests, and if one fails it can give the last offset for both, with no error.
        """

        def ask(stamp: int, timeout: float) -> Offsets:
            # The query itself would call a missing right an unknown partition.
            self._partitions(client, timeout)
            asked = [TopicPartition(self.name, each, stamp) for each in partitions]
            found = client.handle.offsets_for_times(asked, timeout)
            for each in found:
                if each.error:
                    raise KafkaException(each.error)
            return {each.partition: each.offset for each in found}

        with self._consumer() as client:
            partitions = client.retried(partial(self._partitions, client))
            return [client.retried(partial(ask, stamp)) for stamp in stamps]

    def ends(self) -> tuple[Offsets, Offsets]:
        """Each partition's first offset, and the one after its last or at an open transaction."""
        first, end = self._offsets(OFFSET_BEGINNING, OFFSET_END)
        return first, end

    def offsets_at(self, instant: int) -> Offsets:
        """The offset of each partition's first message at or after an instant, or else its end.

        No message before that offset is so late. Those after it may be of any time.
        """
        # Kafka gives negative timestamps other meanings.
        stamp = max(instant // 1000, 0)
        first, ends, found = self._offsets(OFFSET_BEGINNING, OFFSET_END, stamp)
        for partition in [each for each, offset in found.items() if offset < 0]:
            # A broker with no index of times says this of every time. Its last message shows that.
            last = Span(partition, max(first[partition], ends[partition] - 1), ends[partition])
            is_wrong = any(each >= stamp * 1000 for each in self.instants(last))
            found[partition] = (first if is_wrong else ends)[partition]
        return found

    def instants(self, span: Span) -> list[int]:
        """Kafka's timestamps of these messages."""
        batches = self.messages(span) if span.start < span.end else []
        return [each.instant for batch in batches for each in batch.values()]

    def _fetch(self, client: Client, rest: Span, batch: dict[int, Message], timeout: float) -> int:
        """Adds the next messages to `batch`, and returns the offset after them.

        librdkafka itself fetches again after an error, so a passing one is raised only when
        nothing has come, and nothing is then lost by trying again.
        """
        place, deadline = rest.start, monotonic() + timeout
        passing = KafkaError(KafkaError._TIMED_OUT)
        while place == rest.start:
            if monotonic() > deadline:
                self._partitions(client, timeout)  # which may know the cause
                raise KafkaException(passing)
            for message in client.handle.consume(min(rest.end - place, BATCH), 0.2):
                error = message.error()
                if not error:
                    offset = message.offset()
                    if place <= offset < rest.end:
                        batch[offset] = Message(message.timestamp()[1] * 1000, message.value())
                    place = max(place, offset + 1)
                elif error.code() == KafkaError._PARTITION_EOF:
                    # Compaction and transactions leave offsets that have no message.
                    place = max(place, message.offset())
                elif place >= rest.end or _is_of_the_group(error):
                    continue
                elif is_passing(error):
                    passing = error
                else:
                    if error.code() == KafkaError._AUTO_OFFSET_RESET:
                        first = self.ends()[0].get(rest.partition, 0)
                        if place < first:
                            raise expired_error(self.name, [Span(rest.partition, place, first)])
                    raise KafkaException(error)
        return place

    def messages(self, span: Span) -> Iterator[dict[int, Message]]:
        """By offset, a batch at a time."""
        with self._consumer() as client:
            client.retried(partial(self._partitions, client))
            client.handle.assign([TopicPartition(self.name, span.partition, span.start)])
            batch: dict[int, Message] = {}
            while span.start < span.end:
                span = span._replace(
                    start=client.retried(partial(self._fetch, client, span, batch))
                )
                if len(batch) >= BATCH or span.start >= span.end:
                    yield batch
                    batch = {}

    def _described(self, request: Callable[[AdminClient, float], Mapping[Any, Any]]) -> Any:
        """The work can go on without such an answer, so it is not held up for long."""

        def ask(timeout: float) -> Any:
            (answer,) = request(client.handle, timeout).values()
            return answer.result()

        try:
            client = replace(self, retry=min(self.retry, WAIT_SECONDS))._client(AdminClient, {}, {})
            return client.retried(ask)
        except KafkaException as failure:
            raise StefdiError(failure.args[0].str()) from None

    def is_compacted(self) -> bool:
        """Raises StefdiError where the brokers do not say, as without the right DescribeConfigs."""
        asked = [ConfigResource(ConfigResource.Type.TOPIC, self.name)]
        settings = self._described(
            lambda admin, timeout: admin.describe_configs(asked, request_timeout=timeout)
        )
        policy = settings.get("cleanup.policy")
        require(policy and policy.value, "the brokers give no cleanup.policy")
        return "compact" in policy.value

    def unique_id(self) -> str | None:
        """A topic that is made anew has another. Brokers before Kafka 2.8 give none."""
        asked = TopicCollection([self.name])
        with suppress(StefdiError):
            found = self._described(
                lambda admin, timeout: admin.describe_topics(asked, request_timeout=timeout)
            ).topic_id
            if found.get_most_significant_bits() or found.get_least_significant_bits():
                return str(found)
        return None

    def publish(
        self,
        messages: Iterable[tuple[str, int | None, bytes]],
        on_note: Callable[[str], None] = lambda _: None,
    ) -> int:
        """Each with its key, and its timestamp or None for now. Returns how many there were."""
        outbox = Outbox(self.name, messages)

        def send(is_idempotent: bool) -> None:
            usual = {
                "linger.ms": 50,
                "message.timeout.ms": round(self.retry * 1000),
                "enable.idempotence": is_idempotent,
            }
            client = self._client(Producer, usual, {"delivery.report.only.error": True})
            client.retried(partial(self._partitions, client))
            outbox.send(client)

        doubt = ""
        try:
            with self._explained():
                try:
                    send(is_idempotent=True)
                except KafkaException as failure:
                    if failure.args[0].code() not in _NOT_IDEMPOTENT:
                        raise
                    doubt = f"the producer could not be idempotent ({failure.args[0].str()})"
                    send(is_idempotent=False)
        except StefdiError as error:
            require(not outbox.count, f"{str(error).rstrip('.')}. {_PARTLY_WRITTEN}")
            raise
        if any(str(self.properties.get(name)) == "0" for name in ("acks", "request.required.acks")):
            on_note("Warning: with acks=0 no write is confirmed, so messages may have been lost.")
        elif doubt or outbox.has_resent:
            cause = doubt or "some were sent anew"
            on_note(f"Warning: a message may be there twice, as {cause}. Scoring counts it once.")
        return outbox.count
