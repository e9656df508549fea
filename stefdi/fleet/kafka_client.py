"""A client of Kafka's brokers: which failures it outlasts, and how it words the rest."""

import re
from collections import deque
from collections.abc import Callable, Mapping
from enum import IntEnum
from time import monotonic, sleep
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException

# An attempt's time doubles from the first to the longest, so that a refused login soon shows
# and a slow broker still has time to answer.
FIRST_WAIT_SECONDS = 1
WAIT_SECONDS = 15
PAUSE_SECONDS = 0.25  # between attempts, to spare a broker that is in trouble


class _Retriable(IntEnum):
    """The errors that Kafka's protocol calls retriable. Older clients lack names for some."""

    CORRUPT_MESSAGE = 2
    UNKNOWN_TOPIC_OR_PARTITION = 3
    LEADER_NOT_AVAILABLE = 5
    NOT_LEADER_OR_FOLLOWER = 6
    REQUEST_TIMED_OUT = 7
    BROKER_NOT_AVAILABLE = 8  # The protocol does not list this one, but librdkafka retries it.
    REPLICA_NOT_AVAILABLE = 9
    NETWORK_EXCEPTION = 13
    COORDINATOR_LOAD_IN_PROGRESS = 14
    COORDINATOR_NOT_AVAILABLE = 15
    NOT_COORDINATOR = 16
    NOT_ENOUGH_REPLICAS = 19
    NOT_ENOUGH_REPLICAS_AFTER_APPEND = 20
    NOT_CONTROLLER = 41
    CONCURRENT_TRANSACTIONS = 51
    KAFKA_STORAGE_ERROR = 56
    FETCH_SESSION_ID_NOT_FOUND = 70
    INVALID_FETCH_SESSION_EPOCH = 71
    LISTENER_NOT_FOUND = 72
    FENCED_LEADER_EPOCH = 74
    UNKNOWN_LEADER_EPOCH = 75
    OFFSET_NOT_AVAILABLE = 78
    PREFERRED_LEADER_NOT_AVAILABLE = 80
    ELIGIBLE_LEADERS_NOT_AVAILABLE = 83
    ELECTION_NOT_NEEDED = 84
    UNSTABLE_OFFSET_COMMIT = 88
    THROTTLING_QUOTA_EXCEEDED = 89
    UNKNOWN_TOPIC_ID = 100
    INCONSISTENT_TOPIC_ID = 103
    FETCH_SESSION_TOPIC_ID_ERROR = 106
    SHARE_SESSION_NOT_FOUND = 122
    INVALID_SHARE_SESSION_EPOCH = 123
    REBOOTSTRAP_REQUIRED = 129  # This one tells librdkafka to connect anew, which it does.


_DESTROY_BROKER = -137  # A broker has left the cluster. Older clients have no name for this.
# librdkafka's own codes for a request that got no answer.
SILENCE = {
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._MSG_TIMED_OUT,
    KafkaError._TRANSPORT,
    KafkaError._SSL,
    KafkaError._PARTIAL,
    KafkaError._ALL_BROKERS_DOWN,
    KafkaError._RESOLVE,
    _DESTROY_BROKER,
}
# librdkafka's own codes for what it has not yet learnt, as during the election of a leader.
_STALE = {KafkaError._WAIT_CACHE, KafkaError._UNKNOWN_PARTITION, KafkaError._UNKNOWN_TOPIC}
_PASSING = {*_Retriable, *SILENCE, *_STALE}
# librdkafka has one code for any failed login. Only its words tell a broker's refusal from a
# connection that broke meanwhile, which it calls "Local".
_REFUSED_LOGIN = re.compile("SASL (authentication error|.* handshake failed): (?!.*Local: )")

Result = TypeVar("Result")


def is_passing(error: KafkaError) -> bool:
    return error.code() in _PASSING and not error.fatal()


class Client:
    """A consumer, producer or admin client, as `handle`. Its methods raise KafkaException."""

    def __init__(self, kind: Any, properties: Mapping[str, Any], retry: float) -> None:
        self.retry = retry
        # librdkafka tells why a connection failed only to a callback.
        self._causes: deque[KafkaError] = deque(maxlen=100)
        try:
            self.handle = kind({**properties, "error_cb": self._causes.append})
        except (AttributeError, TypeError) as error:
            why = f"a property needs a Python object, and cannot be given as text: {error}"
            raise KafkaException(KafkaError(KafkaError._INVALID_ARG, why)) from None

    def close(self) -> None:
        if isinstance(self.handle, Consumer):
            self.handle.close()

    def check(self, error: KafkaError, since: float, seconds: float | None = None) -> None:
        """Returns only if a request that has failed from `since` on should be tried again."""
        if not is_passing(error):
            raise KafkaException(error)
        seconds = self.retry if seconds is None else min(seconds, self.retry)
        why = f"still failing after {seconds:g} s: {error.str()}"
        if error.code() in SILENCE:
            # A consumer that is fetching serves its own callbacks, and a poll would take a message.
            if not (isinstance(self.handle, Consumer) and self.handle.assignment()):
                self.handle.poll(0)
            causes = [each for each in self._causes if each.code() != KafkaError._ALL_BROKERS_DOWN]
            if causes and _REFUSED_LOGIN.search(causes[-1].str()):
                raise KafkaException(causes[-1])
            why = f"no answer in {seconds:g} s: {(causes or [error])[-1].str()}"
            if not causes:
                # librdkafka retries such errors itself, and tells only of the timeout.
                why += ". If the brokers are up, a partition may lack a leader or enough replicas"
        if monotonic() - since >= seconds:
            raise KafkaException(KafkaError(error.code(), why))

    def retried(
        self, request: Callable[[float], Result], limits: Mapping[int, float] | None = None
    ) -> Result:
        """`request` takes its timeout. `limits` gives some codes of error less than `retry`."""
        since, wait, left = monotonic(), float(FIRST_WAIT_SECONDS), self.retry
        self._causes.clear()
        while True:
            try:
                return request(min(wait, WAIT_SECONDS, max(left, 0) + 1))
            except KafkaException as failure:
                error = failure.args[0]
            seconds = min((limits or {}).get(error.code(), self.retry), self.retry)
            self.check(error, since, seconds)
            sleep(PAUSE_SECONDS)
            wait, left = min(2 * wait, WAIT_SECONDS), since + seconds - monotonic()
