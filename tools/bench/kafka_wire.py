"""The bytes of Kafka's requests and record batches, for the versions that the fake broker speaks.

A layout is a string. b, h, i and q are integers as in `struct`, s is a string, y is bytes, and
brackets hold the fields of an array's items.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cache
from io import BytesIO
from typing import Any, NamedTuple


class Api(IntEnum):
    PRODUCE = 0
    FETCH = 1
    LIST_OFFSETS = 2
    METADATA = 3
    FIND_COORDINATOR = 10
    SASL_HANDSHAKE = 17
    API_VERSIONS = 18
    CREATE_TOPICS = 19
    DELETE_TOPICS = 20
    DELETE_RECORDS = 21
    INIT_PRODUCER_ID = 22
    ADD_PARTITIONS_TO_TXN = 24
    END_TXN = 26
    DESCRIBE_CONFIGS = 32
    SASL_AUTHENTICATE = 36


@cache
def _fields(layout: str) -> list[str]:
    found, depth = [], 0
    for letter in layout.replace(" ", ""):
        found += [""] * (depth == 0)
        found[-1] += letter
        depth += (letter == "[") - (letter == "]")
    return found


def unpack(layout: str, stream: BytesIO) -> list[Any]:
    def one(field: str) -> Any:
        if field in "bhiq":
            return struct.unpack(f">{field}", stream.read(struct.calcsize(f">{field}")))[0]
        if (size := one("h" if field == "s" else "i")) < 0:
            return None
        if field[0] == "[":
            return [unpack(field[1:-1], stream) for _ in range(size)]
        return stream.read(size).decode() if field == "s" else stream.read(size)

    return [one(field) for field in _fields(layout)]


def pack(layout: str, values: Sequence[Any]) -> bytes:
    def one(field: str, value: Any) -> bytes:
        if field in "bhiq":
            return struct.pack(f">{field}", value)
        if field[0] == "[":
            return one("i", len(value)) + b"".join(pack(field[1:-1], each) for each in value)
        if field == "s":
            return one("h", -1) if value is None else one("h", len(value.encode())) + value.encode()
        return one("i", len(value)) + value

    return b"".join(one(*each) for each in zip(_fields(layout), values, strict=True))


def _varint(stream: BytesIO) -> int:
    value = shift = 0
    while True:
        byte = stream.read(1)[0]
        value, shift = value | (byte & 127) << shift, shift + 7
        if byte < 128:
            return value >> 1 ^ -(value & 1)


class Record(NamedTuple):
    offset: int
    stamp: int
    key: bytes
    data: bytes  # the whole record, as it is stored


_HEADER = struct.Struct(">qiibIhiqqqhii")
_UNCOUNTED = 12  # A batch's length leaves out its offset and the length itself.
_COMPRESSED, _TRANSACTIONAL, _CONTROL = 7, 16, 32


@dataclass(frozen=True)
class Batch:
    """A record batch of version 2. Its CRC goes stale, which clients do not check by default."""

    offset: int
    crc: int
    attributes: int
    last_delta: int
    first_stamp: int
    max_stamp: int
    producer: int
    epoch: int
    sequence: int
    count: int
    body: bytes

    @classmethod
    def of(cls, data: bytes, offset: int) -> "Batch":
        fields: list[Any] = [*_HEADER.unpack_from(data)[4:], data[_HEADER.size :]]
        return cls(offset, *fields)

    @classmethod
    def marker(cls, offset: int, producer: int, stamp: int, is_commit: bool) -> "Batch":
        """The control record that ends a transaction. Its lengths are varints, and so doubled."""
        record = bytes([32, 0, 0, 0, 8, 0, 0, 0, is_commit, 12, *bytes(6), 0])
        return cls(
            offset, 0, _TRANSACTIONAL | _CONTROL, 0, stamp, stamp, producer, 0, -1, 1, record
        )

    @property
    def end(self) -> int:
        return self.offset + self.last_delta + 1

    @property
    def is_transactional(self) -> bool:
        return bool(self.attributes & _TRANSACTIONAL)

    @property
    def is_marker(self) -> bool:
        return bool(self.attributes & _CONTROL)

    def __bytes__(self) -> bytes:
        offset, *fields, body = vars(self).values()
        return _HEADER.pack(offset, _HEADER.size - _UNCOUNTED + len(body), -1, 2, *fields) + body

    def records(self) -> Iterator[Record]:
        assert not self.attributes & _COMPRESSED, "the fake broker cannot look into compression"
        stream = BytesIO(self.body)
        for _ in range(self.count):
            start = stream.tell()
            end = _varint(stream) + stream.tell()
            stream.read(1)  # the record's attributes, which are unused
            stamp, offset = self.first_stamp + _varint(stream), self.offset + _varint(stream)
            yield Record(offset, stamp, stream.read(max(_varint(stream), 0)), self.body[start:end])
            stream.seek(end)

    def keeping(self, offsets: set[int]) -> "Batch":
        """As compaction leaves it: with its first and last offsets, even if those records go."""
        kept = [each.data for each in self.records() if each.offset in offsets]
        return replace(self, count=len(kept), body=b"".join(kept))
