"""Reading a recorded downlink."""

import re
from binascii import crc_hqx
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from stefdi.core.engine import CERTAIN, NON_CLASSES, NONE, Engine
from stefdi.core.forecast_stages import LIMITS, NOT_NOW, watch_names
from stefdi.core.loaded import LoadedModel, ModelFace, loaded_of
from stefdi.core.modelfile import flight_copy
from stefdi.link import layout
from stefdi.link.layout import Field

HEADER_BYTES = 20
# Telemetry with a secondary header, unsegmented, short, PUS-C, and with a CDS short time.
_PACKET_START = re.compile(
    rb"[\x08-\x0f].[\xc0-\xff].\x00[\x0f-\x79][\x20-\x2f].{6}\x40", re.DOTALL
)
_BY_TYPE = {(message.service, message.subtype): message for message in layout.MESSAGES}
_HEADER_SHOWN = ("apid", "sequence_count", "service", "subtype")


@dataclass(frozen=True)
class Downlink:
    """`packets` has a dictionary for each good packet. `skipped` has the offset and the size of
    each stretch of bytes that was not one."""

    packets: list[dict[str, Any]]
    skipped: list[tuple[int, int]]


def _unpack(data: bytes, fields: Sequence[Field]) -> dict[str, int] | None:
    left = 8 * len(data)
    if left != sum(field.bits for field in fields):
        return None
    whole, values = int.from_bytes(data, "big"), {}
    for field in fields:
        left -= field.bits
        values[field.name] = whole >> left & (1 << field.bits) - 1
    return values


def _frames(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each packet with a good CRC, and its offset. After damage, it looks a byte later."""
    at = 0
    while start := _PACKET_START.search(data, at):
        at = start.start()
        size = data[at + 5] + 7
        packet = data[at : at + size]
        if len(packet) == size and crc_hqx(packet, 0xFFFF) == 0:
            yield at, packet
            at += size
        else:
            at += 1


def _meaning(field: Field, value: int, classes: Sequence[Any]) -> Any:
    if field.meaning == "state":
        return (
            classes[value]
            if value < len(classes)
            else {**NON_CLASSES, NONE: None}.get(value, value)
        )
    if field.meaning == "confidence":
        return value / CERTAIN
    names = {"event": layout.EVENTS, "failure": layout.FAILURES}.get(field.meaning, {})
    return names.get(value, value)


def _warning(detail: int, model: LoadedModel | None) -> dict[str, Any]:
    watch, limit, steps = detail >> 16, detail >> 8 & 255, detail & 255
    names = watch_names(model.engine, model.description) if model else []
    return {
        "watch": names[watch] if watch < len(names) else watch,
        "limit": LIMITS[limit] if limit < len(LIMITS) else limit,
        "steps": None if steps == NOT_NOW else steps,
    }


def decode_downlink(data: bytes, *models: ModelFace | LoadedModel) -> Downlink:
    """Decode space packets laid end to end, keeping the good ones around any damage.

    A class is named if the model that was running is among `models`, and otherwise numbered.
    """
    data = bytes(data)
    by_crc = {Engine(flight_copy(bytes(model))).crc: model for model in map(loaded_of, models)}
    running: dict[int, int] = {}  # the model's CRC, by APID
    packets, skipped, end = [], [], 0
    for offset, packet in _frames(data):
        header = _unpack(packet[:HEADER_BYTES], layout.HEADER) or {}
        message = _BY_TYPE.get((header["service"], header["subtype"]))
        if message is None:
            continue
        body, fields = packet[HEADER_BYTES:-2], message.fields
        if message.name == "parameters" and body:
            fields += layout.parameter_fields(body[0])
        values = _unpack(body, fields)
        if values is None:
            continue
        if offset > end:
            skipped.append((end, offset - end))
        end = offset + len(packet)

        if message.name == "housekeeping":
            running[header["apid"]] = values["model_crc"]
        elif layout.EVENTS.get(values.get("event", 0)) in ("boot", "model_switched", "restored"):
            running[header["apid"]] = values["detail"]
        model = by_crc.get(running.get(header["apid"], -1))
        classes = model.classes if model else ()
        packets.append(
            {
                "offset": offset,
                "time": header["days"] * 86_400 + header["milliseconds"] / 1000,
                "message": message.name,
                **{name: header[name] for name in _HEADER_SHOWN},
                **{field.name: _meaning(field, values[field.name], classes) for field in fields},
            }
        )
        if packets[-1].get("event") == "warning":
            packets[-1] |= _warning(values["detail"], model)
    if end < len(data):
        skipped.append((end, len(data) - end))
    return Downlink(packets, skipped)
