"""Readings as Kafka messages: one JSON object each."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from stefdi.fleet import readings
from stefdi.fleet.grid import moment_of
from stefdi.fleet.readings import Parsed
from stefdi.fleet.scorers import Scorer

MAX_MESSAGE_BYTES = 65_536
_NUMBERS = (int, float)  # by exact type, since true and false are not numbers here
_SURROGATE = re.compile("[\ud800-\udfff]")  # JSON can spell one, but it is not text


def _fields(message: bytes | None, names: Sequence[str]) -> tuple[str, Any, list[float]]:
    """Raises ValueError with the reason to reject it."""
    if not message or len(message) > MAX_MESSAGE_BYTES:
        raise ValueError(f"the message is empty, or over {MAX_MESSAGE_BYTES:,} bytes")
    try:
        fields = json.loads(message)
    except (ValueError, RecursionError):
        raise ValueError("the message is not JSON") from None
    if not isinstance(fields, dict):
        raise ValueError("the message is not a JSON object")
    if "power" in names and all(type(fields.get(n)) in _NUMBERS for n in ("voltage", "current")):
        fields.setdefault("power", fields["voltage"] * fields["current"])
    values = []
    for name in names:
        if name not in fields:
            raise ValueError(f"the field {name!r} is missing")
        value = np.nan if fields[name] is None else fields[name]
        if type(value) not in _NUMBERS:
            raise ValueError(f"the field {name!r} is not a number")
        values.append(float(value))
    device, stamp = fields.get("deviceID"), fields.get("timestamp", "")
    device = str(device) if type(device) in (str, int) else ""
    if not device.isascii() and _SURROGATE.search(device):
        raise ValueError(readings.BAD_DEVICE)
    if type(stamp) not in _NUMBERS and not (isinstance(stamp, str) and stamp.isascii()):
        raise ValueError(readings.BAD_TIME)
    return device, stamp if isinstance(stamp, str) else float(stamp), values


def _text(message: bytes | None) -> str:
    return (message or b"")[: 4 * readings.SHOWN_CHARACTERS].decode(errors="backslashreplace")


def parse_messages(source: str, messages: dict[int, bytes | None], scorer: Scorer) -> Parsed:
    """`messages` are by offset, which is the `place` of a reading or of a reject."""
    names = [each.name for each in scorer.inputs]
    good, rejects = {}, []
    for offset, message in messages.items():
        try:
            good[offset] = _fields(message, names)
        except ValueError as error:
            rejects.append((offset, str(error), _text(message)))
        except OverflowError:
            rejects.append((offset, "a number is too large", _text(message)))
    devices, stamps, values = list(zip(*good.values(), strict=True)) or [(), (), ()]
    texts = pa.array([each if isinstance(each, str) else None for each in stamps], pa.string())
    numbers = np.array([np.nan if isinstance(each, str) else each for each in stamps], float)
    instants = np.maximum(
        readings.stamp_instants(texts, is_iso=True), readings.numeric_instants(numbers)
    )
    named, places = readings.device_names(devices), np.array(list(good), np.int64)
    is_named = readings.has_name(named)
    is_good = is_named & (instants != readings.NO_TIME)
    for row in np.flatnonzero(~is_good).tolist():
        offset, why = int(places[row]), readings.BAD_TIME if is_named[row] else readings.BAD_DEVICE
        rejects.append((offset, why, _text(messages[offset])))
    with np.errstate(over="ignore"):
        columns = list(np.array(values, scorer.dtype).reshape(-1, len(names)).T.copy())
    labels = pa.nulls(len(good), pa.string())
    found = readings.readings_table(named, instants, labels, columns).append_column(
        "place", [places]
    )
    return Parsed(found.filter(is_good), readings.rejects_table(source, rejects))


def as_messages(table: pa.Table, scorer: Scorer) -> Iterator[tuple[str, None, bytes]]:
    """For `Topic.publish`. Kafka gets no old timestamp, by which it would delete the message."""
    names = [each.name for each in scorer.inputs]
    columns = table.select(["deviceID", "instant", *readings.value_names(len(names))]).to_pydict()
    for device, instant, *values in zip(*columns.values(), strict=True):
        fields = {
            name: v if np.isfinite(v) else None for name, v in zip(names, values, strict=True)
        }
        stamp = moment_of(instant).isoformat()
        yield (
            device,
            None,
            json.dumps({"deviceID": device, "timestamp": stamp, **fields}).encode(),
        )
