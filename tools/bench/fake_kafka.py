"""One broker on loopback, for what Kafka documents and librdkafka's mock cluster does not do.

That is offsets by time, aborted and open transactions, idempotent writes, compaction, a topic's
settings, a refused login, and partitions of any size. It keeps everything in memory.
"""

import socket
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from io import BytesIO
from itertools import count
from time import sleep
from typing import Any

from confluent_kafka import KafkaError

from tools.bench.kafka_wire import Api, Batch, pack, unpack

HOST, NODE = "127.0.0.1", 1
EARLIEST, LATEST = -2, -1  # as timestamps in a query for offsets
IDLE_FETCH_SECONDS = 0.05  # A fetch that finds nothing waits, so that its client does not spin.
# The one version of each request that is spoken, its layout, and that of its response.
_SPOKEN = {
    Api.PRODUCE: (3, "shi[s[iy]]", "[s[ihqq]]i"),
    Api.FETCH: (4, "iiiib[s[iqi]]", "i[s[ihqq[qq]y]]"),
    Api.LIST_OFFSETS: (2, "ib[s[iq]]", "i[s[ihqq]]"),
    Api.METADATA: (4, "[s]b", "i[isis]si[hsb[hii[i][i]]]"),
    Api.FIND_COORDINATOR: (1, "sb", "ihsisi"),
    Api.SASL_HANDSHAKE: (1, "s", "h[s]"),
    Api.API_VERSIONS: (0, "", "h[hhh]"),
    Api.CREATE_TOPICS: (2, "[sih[i[i]][ss]]ib", "i[shs]"),
    Api.DELETE_TOPICS: (1, "[s]i", "i[sh]"),
    Api.DELETE_RECORDS: (0, "[s[iq]]i", "i[s[iqh]]"),
    Api.INIT_PRODUCER_ID: (0, "si", "ihqh"),
    Api.ADD_PARTITIONS_TO_TXN: (0, "sqh[s[i]]", "i[s[ih]]"),
    Api.END_TXN: (0, "sqhb", "ih"),
    Api.DESCRIBE_CONFIGS: (0, "[bs[s]]", "i[hsbs[ssbbb]]"),
    Api.SASL_AUTHENTICATE: (0, "y", "hsy"),
}


@dataclass
class Log:
    """One partition."""

    batches: list[Batch] = field(default_factory=list)
    start: int = 0
    end: int = 0
    open: dict[int, int] = field(default_factory=dict)  # each producer's first offset
    aborted: list[tuple[int, int, int]] = field(default_factory=list)  # producer, first, marker
    written: dict[tuple[int, int, int], int] = field(default_factory=dict)

    def readable_end(self, is_committed: bool) -> int:
        return min(self.open.values(), default=self.end) if is_committed else self.end

    def _add(self, batch: Batch) -> None:
        self.batches.append(batch)
        self.end = batch.end

    def append(self, data: bytes) -> int:
        """A batch that an idempotent producer sends again is acknowledged, and not written."""
        batch = Batch.of(data, self.end)
        identity = batch.producer, batch.epoch, batch.sequence
        if batch.producer < 0 or identity not in self.written:
            self.written[identity] = batch.offset
            if batch.is_transactional:
                self.open.setdefault(batch.producer, batch.offset)
            self._add(batch)
        return self.written[identity]

    def end_transaction(self, producer: int, is_commit: bool) -> None:
        if (first := self.open.pop(producer, None)) is not None:
            self.aborted += [] if is_commit else [(producer, first, self.end)]
            self._add(Batch.marker(self.end, producer, self.batches[-1].max_stamp, is_commit))

    def offset_at(self, stamp: int, is_committed: bool) -> int:
        """The first offset whose timestamp is so late, or else -1."""
        end = self.readable_end(is_committed)
        if stamp in (EARLIEST, LATEST):
            return self.start if stamp == EARLIEST else end
        late = (each for each in self.batches if each.max_stamp >= stamp)
        offsets = (each.offset for batch in late for each in batch.records() if each.stamp >= stamp)
        return next((each for each in offsets if self.start <= each < end), -1)

    def fetch(self, offset: int, most_bytes: int, is_committed: bool) -> tuple[Any, ...]:
        marks, data = (self.end, self.readable_end(True)), bytearray()
        if not self.start <= offset <= self.end:
            return KafkaError.OFFSET_OUT_OF_RANGE, -1, -1, [], b""
        end = self.readable_end(is_committed)
        for batch in self.batches:
            if offset < batch.end <= end and len(data) < most_bytes:
                data += bytes(batch)
        aborted = [each[:2] for each in self.aborted if is_committed and each[2] >= offset]
        return 0, *marks, aborted, bytes(data)

    def compact(self) -> None:
        """Only the last committed record of each key stays, at the offset that it had."""
        stable = self.readable_end(True)
        cleaned = [each for each in self.batches if each.end <= stable and not each.is_marker]
        last = {
            record.key: record.offset
            for batch in cleaned
            if not any(p == batch.producer and a <= batch.offset < b for p, a, b in self.aborted)
            for record in batch.records()
        }
        kept = {batch.offset: batch.keeping(set(last.values())) for batch in cleaned}
        self.batches = [kept.get(each.offset, each) for each in self.batches]


class FakeBroker:
    def __init__(self) -> None:
        self.logs: dict[str, list[Log]] = {}
        self.settings: dict[str, dict[str, str]] = {}
        self.hidden_settings: set[str] = set()  # topics without the right DescribeConfigs
        self.groups: set[str] = set()  # those that clients have asked for
        self.lost_acknowledgements = 0  # So many writes are made, and then answered as timed out.
        self.running = threading.Event()  # While it is clear, requests wait for their answers.
        self.running.set()
        self._producers, self._lock = count(), threading.Lock()
        handler: Any = lambda connection, *_: self._serve(connection)  # noqa: E731
        self._server = socketserver.ThreadingTCPServer((HOST, 0), handler)
        self._server.daemon_threads = True
        self._port = self._server.server_address[1]
        self.address = f"{HOST}:{self._port}"
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _serve(self, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(ConnectionError), connection.makefile("rb") as stream:
            while size := int.from_bytes(stream.read(4)):
                if len(data := stream.read(size)) < size:
                    return
                api, version, number, _ = unpack("hhis", request := BytesIO(data))
                _, asked, answered = _SPOKEN[api]
                handler = getattr(self, f"_{Api(api).name.lower()}")
                arguments = [version] if api == Api.API_VERSIONS else unpack(asked, request)
                self.running.wait()
                with self._lock:
                    answer = handler(*arguments)
                if api == Api.FETCH and not any(p[-1] for _, parts in answer[1] for p in parts):
                    sleep(IDLE_FETCH_SECONDS)
                connection.sendall(pack("y", [pack(f"i{answered}", [number, *answer])]))

    def _each(self, topics: Any, answer: Callable[..., tuple[Any, ...]]) -> Any:
        """Most requests name partitions by topic, and are answered in the same shape."""
        return [
            (name, [(number, *answer(self.logs[name][number], *rest)) for number, *rest in parts])
            for name, parts in topics
        ]

    def _api_versions(self, version: int) -> Any:
        # librdkafka infers features from old versions, though it uses the newest that it may.
        versions = [(api, 0, newest) for api, (newest, *_) in _SPOKEN.items()]
        return KafkaError.UNSUPPORTED_VERSION if version else 0, versions

    def _sasl_handshake(self, _mechanism: str) -> Any:
        return 0, [["PLAIN"]]

    def _sasl_authenticate(self, _secret: bytes) -> Any:
        return KafkaError.SASL_AUTHENTICATION_FAILED, "Invalid username or password", b""

    def _metadata(self, names: Any, _may_create: int) -> Any:
        def topic(name: str) -> Any:
            numbers = range(len(self.logs.get(name, [])))
            error = 0 if numbers else KafkaError.UNKNOWN_TOPIC_OR_PART
            return error, name, False, [(0, each, NODE, [[NODE]], [[NODE]]) for each in numbers]

        asked = self.logs if names is None else [name for (name,) in names]
        return 0, [(NODE, HOST, self._port, None)], "fake", NODE, [topic(each) for each in asked]

    def _find_coordinator(self, key: str, is_transaction: int) -> Any:
        """No account has a right to any group."""
        self.groups.add(key)
        error = 0 if is_transaction else KafkaError.GROUP_AUTHORIZATION_FAILED
        return 0, error, None, NODE, HOST, self._port

    def _create_topics(self, topics: Any, *_: int) -> Any:
        for name, partitions, *_replicas, settings in topics:
            self.logs[name] = [Log() for _ in range(partitions)]
            self.settings[name] = {"cleanup.policy": "delete", **dict(settings)}
        return 0, [(name, 0, None) for name, *_ in topics]

    def _delete_topics(self, names: Any, _timeout: int) -> Any:
        for (name,) in names:
            del self.logs[name], self.settings[name]
        return 0, [(name, 0) for (name,) in names]

    def _describe_configs(self, resources: Any) -> Any:
        def one(kind: int, name: str, _names: Any) -> Any:
            if name in self.hidden_settings:
                return KafkaError.TOPIC_AUTHORIZATION_FAILED, None, kind, name, []
            return 0, None, kind, name, [(*each, 0, 0, 0) for each in self.settings[name].items()]

        return 0, [one(*each) for each in resources]

    def _delete_records(self, topics: Any, _timeout: int) -> Any:
        def one(log: Log, before: int) -> Any:
            log.start = max(log.start, before)
            return log.start, 0

        return 0, self._each(topics, one)

    def _produce(self, _transaction: str, _acks: int, _timeout: int, topics: Any) -> Any:
        error = KafkaError.REQUEST_TIMED_OUT if self.lost_acknowledgements else 0
        self.lost_acknowledgements -= bool(error)
        return self._each(topics, lambda log, data: (error, log.append(data), -1)), 0

    def _fetch(self, *request: Any) -> Any:
        *_, is_committed, topics = request
        return 0, self._each(topics, lambda log, at, most: log.fetch(at, most, is_committed))

    def _list_offsets(self, _replica: int, is_committed: bool, topics: Any) -> Any:
        return 0, self._each(topics, lambda log, at: (0, -1, log.offset_at(at, is_committed)))

    def _init_producer_id(self, _transaction: str, _timeout: int) -> Any:
        return 0, 0, next(self._producers), 0

    def _add_partitions_to_txn(self, *request: Any) -> Any:
        return 0, self._each(request[-1], lambda _: (0,))

    def _end_txn(self, _transaction: str, producer: int, _epoch: int, is_commit: bool) -> Any:
        for logs in self.logs.values():
            for log in logs:
                log.end_transaction(producer, is_commit)
        return 0, 0
