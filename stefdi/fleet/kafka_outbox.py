"""Messages on their way to a Kafka topic, until the brokers have taken each one."""

from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from math import inf
from time import monotonic, sleep
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException

from stefdi.errors import require
from stefdi.fleet import kafka_client
from stefdi.fleet.kafka_client import Client

# Key, value, and timestamp in milliseconds, where 0 stands for now.
_Record = tuple[str | bytes, bytes, int]


class _Failure(NamedTuple):
    record: _Record
    error: KafkaError
    since: float  # when the record first failed


class Outbox:
    """librdkafka retries most retriable errors itself. This sends again what it gives up on."""

    def __init__(self, topic: str, messages: Iterable[tuple[str, int | None, bytes]]) -> None:
        self.count = 0
        self.has_resent = False  # The brokers cannot tell such a message from a new one.
        self._topic, self._messages = topic, iter(messages)
        self._failures: deque[_Failure] = deque()
        # Most messages share this callback, since one for each takes three times as long.
        self._usual_report = partial(self._report, 0, None)

    def _report(self, stamp: int, since: float | None, error: KafkaError, message: Any) -> None:
        """The timestamp is given, since librdkafka's report of a failure has lost it."""
        record = message.key(), message.value(), stamp
        self._failures.append(_Failure(record, error, since or monotonic()))

    def _put(self, producer: Any, record: _Record, since: float | None = None) -> None:
        key, value, stamp = record
        report = partial(self._report, stamp, since) if stamp or since else self._usual_report
        try:
            while True:
                try:
                    producer.produce(self._topic, value, key, timestamp=stamp, on_delivery=report)
                    return
                except BufferError:  # until the brokers take some, or the oldest times out
                    require(len(producer), "A message is larger than the producer's queue.")
                    producer.poll(0.05)
        except KafkaException as failure:
            error = failure.args[0]
            self._failures.append(_Failure(record, error, since or monotonic()))
            if error.fatal():
                raise
            if error.code() == KafkaError._FATAL:
                producer.poll(kafka_client.WAIT_SECONDS)  # which raises the error behind that one

    def _check(self, client: Client) -> None:
        _, error, since = self._failures[0]
        # A message that has timed out has had all of its time, and may have been written.
        client.check(error, -inf if error.code() == KafkaError._MSG_TIMED_OUT else since)

    def _resend(self, client: Client) -> None:
        self._check(client)
        self.has_resent = True
        sleep(kafka_client.PAUSE_SECONDS)
        for _ in range(len(self._failures)):
            self._check(client)
            record, _, since = self._failures.popleft()
            self._put(client.handle, record, since)

    def send(self, client: Client) -> None:
        """After a producer's fatal error, another one may take over what is left."""
        producer, left = client.handle, list(self._failures)
        self._failures.clear()
        try:
            for each in left:
                self._put(producer, each.record)
            for key, instant, value in self._messages:
                self.count += 1
                stamp = 0 if instant is None else max(instant // 1000, 1)
                self._put(producer, (key, value, stamp))
                while self._failures:
                    self._resend(client)
            while producer.flush(0.2) or self._failures:
                if self._failures:
                    self._resend(client)
        finally:
            producer.purge()
            # The poll that meets a fatal error stops there, and the next one takes the reports.
            for _ in range(2):
                with suppress(KafkaException):
                    producer.flush(0)
