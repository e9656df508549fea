"""librdkafka's own mock cluster, which comes inside the `confluent-kafka` wheel.

It has several brokers on loopback, and fails on demand. What it lacks is in fake_kafka.py.
"""

import ctypes
from collections.abc import Iterable
from ctypes import c_char_p, c_int, c_int16, c_int32, c_int64, c_size_t, c_void_p
from functools import cache
from time import sleep
from typing import Any

from confluent_kafka import cimpl

from stefdi.fleet.kafka import Topic
from tools.bench.kafka_wire import Api

BROKERS = (1, 2, 3)
NO_LEADER = -1
# The cluster's thread can miss a command that follows another at once, and then sleeps a second.
SETTLE_SECONDS = 0.003
# What each function of rdkafka_mock.h takes after the cluster.
_ARGUMENTS: dict[str, list[Any]] = {
    "cluster_bootstraps": [],
    "cluster_destroy": [],
    "topic_create": [c_char_p, c_int, c_int],
    "topic_set_error": [c_char_p, c_int],
    "partition_set_leader": [c_char_p, c_int32, c_int32],
    "partition_delete_records": [c_char_p, c_int32, c_int64],
    "push_request_errors_array": [c_int16, c_size_t, c_void_p],
    "clear_request_errors": [c_int16],
    "broker_set_down": [c_int32],
    "broker_set_up": [c_int32],
    "set_controller_id": [c_int32],
    "set_apiversion": [c_int16, c_int16, c_int16],
}
_RESULTS = {
    "cluster_bootstraps": c_char_p,
    "cluster_destroy": None,
    "set_controller_id": None,
    "topic_set_error": None,
    "push_request_errors_array": None,
    "clear_request_errors": None,
}


@cache
def _function(name: str, result: Any, *arguments: Any) -> Any:
    # A search in the extension module also finds the symbols of the library that it links.
    return ctypes.CFUNCTYPE(result, *arguments)((f"rd_kafka_{name}", ctypes.CDLL(cimpl.__file__)))


class MockCluster:
    def __init__(self) -> None:
        settings = _function("conf_new", c_void_p)()
        set_one = _function("conf_set", c_int, c_void_p, c_char_p, c_char_p, c_char_p, c_size_t)
        set_one(settings, b"log_level", b"0", None, 0)
        new_producer = _function("new", c_void_p, c_int, c_void_p, c_char_p, c_size_t)
        self._owner = new_producer(0, settings, None, 0)
        new_cluster = _function("mock_cluster_new", c_void_p, c_void_p, c_int)
        self._cluster = new_cluster(self._owner, len(BROKERS))
        assert self._cluster, "librdkafka could not start its mock cluster"
        self._call("set_controller_id", BROKERS[0])
        self.address: str = self._call("cluster_bootstraps").decode()

    def _call(self, name: str, *arguments: Any) -> Any:
        kind = _RESULTS.get(name, c_int)
        function = _function(f"mock_{name}", kind, c_void_p, *_ARGUMENTS[name])
        given = (each.encode() if isinstance(each, str) else each for each in arguments)
        result = function(self._cluster, *given)
        sleep(SETTLE_SECONDS)
        assert kind is not c_int or not result, f"{name} failed with Kafka's error {result}"
        return result

    def close(self) -> None:
        self._call("cluster_destroy")
        _function("destroy", None, c_void_p)(self._owner)

    def new_topic(self, name: str, partitions: int = 3) -> Topic:
        """The brokers take turns to lead. A partition keeps only its last 5 MiB."""
        self._call("topic_create", name, partitions, len(BROKERS))
        for partition in range(partitions):
            self.set_leader(name, partition, BROKERS[partition % len(BROKERS)])
        return Topic(name, self.address)

    def set_leader(self, topic: str, partition: int, broker: int) -> None:
        self._call("partition_set_leader", topic, partition, broker)

    def set_topic_error(self, topic: str, code: int) -> None:
        """The topic's metadata has this error until it is set to 0."""
        self._call("topic_set_error", topic, code)

    def delete_records(self, topic: str, partition: int, before: int) -> None:
        self._call("partition_delete_records", topic, partition, before)

    def fail(self, api: Api, codes: Iterable[int]) -> None:
        """The next requests of this kind get these errors, and no others. A 0 lets one pass."""
        errors = list(codes)
        self._call("clear_request_errors", api)
        self._call("push_request_errors_array", api, len(errors), (c_int * len(errors))(*errors))

    def set_up(self, is_up: bool, brokers: Iterable[int] = BROKERS) -> None:
        for broker in brokers:
            self._call("broker_set_up" if is_up else "broker_set_down", broker)

    def withdraw(self, api: Api) -> None:
        """The brokers do not know this request, as older ones would not."""
        self._call("set_apiversion", api, -1, -1)
