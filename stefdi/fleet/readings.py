"""Readings in the one form that scoring takes, and the rows that could not become readings."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stefdi.errors import StefdiError
from stefdi.fleet.grid import SECOND, instant_of
from stefdi.support.arrays import Integers
from stefdi.telemetry.tables.cells import as_text, is_stamp
from stefdi.telemetry.tables.table import Notes, Text
from stefdi.telemetry.time.timestamps import Clock

NO_TIME = -1
LAST_INSTANT = instant_of(datetime(2200, 1, 1))
BAD_TIME = "the timestamp is missing, cannot be read, or is not from 1970 to 2199"
MAX_NAME_CHARACTERS = 256
BAD_DEVICE = f"the deviceID is missing, or is not a name of up to {MAX_NAME_CHARACTERS} characters"
EXPIRED = "the messages from here expired before they were read"
SHOWN_CHARACTERS = 1000
EDITION = b"edition"
REJECTS = pa.schema(
    {"source": pa.string(), "place": pa.int64(), "reason": pa.string(), "message": pa.string()}
)


class Parsed(NamedTuple):
    """`readings` has `deviceID`, `instant`, `label`, and `v0` and on for the model's inputs."""

    readings: pa.Table
    rejects: pa.Table


def value_names(count: int) -> list[str]:
    return [f"v{index}" for index in range(count)]


def readings_table(
    devices: pa.Array, instants: Integers, labels: pa.Array, values: Sequence[NDArray[Any]]
) -> pa.Table:
    named = dict(zip(value_names(len(values)), values, strict=True))
    return pa.table({"deviceID": devices, "instant": instants, "label": labels, **named})


def rejects_table(
    source: str, rejects: Sequence[tuple[int, str, str]], edition: str = ""
) -> pa.Table:
    """From each one's place, reason and text. `edition` tells apart two files of one name."""
    rows = [(source, place, why, text[:SHOWN_CHARACTERS]) for place, why, text in rejects]
    return pa.Table.from_pylist(
        [dict(zip(REJECTS.names, row, strict=True)) for row in rows], REJECTS
    ).replace_schema_metadata({EDITION: edition})


def _checked(instants: NDArray[Any]) -> Integers:
    is_good = (instants >= 0) & (instants < LAST_INSTANT)
    return np.where(is_good, instants, NO_TIME).astype(np.int64)


def numeric_instants(numbers: NDArray[np.float64], seconds_a_unit: float | None = None) -> Integers:
    """With no unit, a number too large to be seconds since 1970 is ms, µs or ns."""
    unit: Any = seconds_a_unit
    if unit is None:
        unit = 1e-3 ** np.searchsorted([1e11, 1e14, 1e17], numbers)
    with np.errstate(all="ignore"):
        return _checked(np.rint(numbers * (unit * SECOND)))


def _spelled_out(texts: list[str], date_order: str | None) -> list[int]:
    """Halving finds the few that cannot be read."""
    try:
        found = Clock("", date_order, Notes()).spelled_out(pa.array(texts, pa.string()))
    except StefdiError:
        half = len(texts) // 2
        if not half:
            return [NO_TIME]
        return _spelled_out(texts[:half], date_order) + _spelled_out(texts[half:], date_order)
    first, *other = found.values()
    if other and (differs := first != other[0]).any():
        text = texts[differs.argmax()]
        raise StefdiError(f"The date in {text!r} can be read two ways. Give --date-order.")
    return list(first // 1000)


def stamp_instants(
    stamps: pa.Array, date_order: str | None = None, is_iso: bool = False
) -> Integers:
    """From timestamps, or text. A time with no zone is UTC."""
    if not pa.types.is_string(stamps.type):
        unit = pa.timestamp if pa.types.is_timestamp(stamps.type) else pa.duration
        exact = stamps.cast(unit("us"), safe=False).cast(pa.int64())
        return _checked(np.asarray(exact.fill_null(NO_TIME)))
    encoded = stamps.fill_null("").dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    found = np.full(len(texts), NO_TIME)
    for index, text in enumerate(texts):
        with suppress(ValueError):
            found[index] = instant_of(datetime.fromisoformat(text.strip()))
    others = [] if is_iso else [i for i in np.flatnonzero(found == NO_TIME) if is_stamp(texts[i])]
    if others:
        found[others] = _spelled_out([texts[index] for index in others], date_order)
    return _checked(found)[np.asarray(encoded.indices)]


def device_names(names: Sequence[str]) -> pa.Array:
    """As a file's reader tidies them, so that a device has one name however its readings come."""
    encoded = pa.array(names, pa.string()).dictionary_encode()
    return texts_of(as_text(np.asarray(encoded.indices), encoded.dictionary.to_pylist()))


def texts_of(column: Text) -> pa.Array:
    codes = pa.array(column.codes, mask=column.codes < 0)
    return pa.array(map(str, column.values), pa.string()).take(codes)


def has_name(devices: pa.Array) -> NDArray[np.bool_]:
    lengths = np.asarray(pc.utf8_length(devices).fill_null(0))
    return np.asarray((lengths > 0) & (lengths <= MAX_NAME_CHARACTERS))
