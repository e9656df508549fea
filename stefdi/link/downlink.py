"""Reading a recorded downlink."""

import re
from binascii import crc_hqx
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from stefdi.core.engine import CERTAIN, NON_CLASSES, NONE, REASONS, Engine
from stefdi.core.forecast_stages import LIMITS, NOT_NOW
from stefdi.core.kinds import ModelKind
from stefdi.core.loaded import LoadedModel, ModelFace, loaded_of
from stefdi.core.modelfile import flight_copy
from stefdi.core.monitor_engine import SCORE_ONE
from stefdi.core.monitor_stage import REASONS as ALARM_REASONS
from stefdi.core.monitor_stage import monitor_watch_names
from stefdi.core.watch_names import watch_names
from stefdi.link import layout
from stefdi.link.kept_samples import samples_table
from stefdi.link.layout import Field
from stefdi.link.watch_reports import standing_alarm, watch_states

if TYPE_CHECKING:
    import pandas as pd

HEADER_BYTES = 20
P_FIELD_AT = 13
# Telemetry with a secondary header, unsegmented, short, PUS-C, and with a CDS or a CUC time.
_PACKET_START = re.compile(
    rb"[\x08-\x0f].[\xc0-\xff].\x00[\x0f-\x79][\x20-\x2f].{6}[\x40\x1e]", re.DOTALL
)
_HEADERS = {p_field: layout.header(name) for name, p_field in layout.P_FIELDS.items()}
_BY_TYPE = {(message.service, message.subtype): message for message in layout.MESSAGES}
_HEADER_SHOWN = ("apid", "sequence_count", "service", "subtype")
_NAMES: dict[str, Mapping[int, Any]] = {
    "event": layout.EVENTS,
    "failure": layout.FAILURES,
    "watch_state": layout.WATCH_STATES,
    "test": layout.TESTS,
    "reason": {**REASONS, 0: None},
}
_NAMING_EVENTS = "boot", "model_switched", "restored"  # Their detail is the running model's CRC.
_UNITS = {"confidence": CERTAIN, "gain": layout.UNIT_GAIN}


@dataclass(frozen=True)
class Downlink:
    """`packets` has a dictionary for each good packet. `skipped` has the offset and the size of
    each stretch of bytes that was not one."""

    packets: list[dict[str, Any]]
    skipped: list[tuple[int, int]]
    _models: Mapping[int, LoadedModel] = field(default_factory=dict, repr=False, compare=False)

    def samples(self) -> "pd.DataFrame":
        """The samples that `Commands.report_samples` asked for, as telemetry in the model's units.

        Each kept window is a run. A classifier's has the state that the task confirmed as its
        `label`. A piece that never arrived is empty.
        """
        return samples_table(self.packets, self._models)


def unknown_models(downlink: Downlink) -> list[int]:
    """The CRCs of the models that flew and were not given, whose classes are only numbered."""
    crcs = [
        packet["detail"] if packet.get("event") in _NAMING_EVENTS else packet.get("model_crc")
        for packet in downlink.packets
    ]
    return [crc for crc in dict.fromkeys(crcs) if crc and crc not in downlink._models]


def _unpack(data: bytes, fields: Sequence[Field]) -> dict[str, int] | None:
    left = 8 * len(data)
    if left != sum(each.bits for each in fields):
        return None
    whole, values = int.from_bytes(data, "big"), {}
    for each in fields:
        left -= each.bits
        values[each.name] = whole >> left & (1 << each.bits) - 1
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


def _seconds(header: dict[str, int]) -> float:
    if "days" in header:
        return header["days"] * 86_400 + header["milliseconds"] / 1000
    # The task counts milliseconds, so this gives what CDS would have.
    return header["seconds"] + round(header["subseconds"] * 1000 / 65536) / 1000


def _state(value: int, classes: Sequence[Any]) -> Any:
    others = {**NON_CLASSES, NONE: None}
    return classes[value] if value < len(classes) else others.get(value, value)


def _meaning(of: Field, value: int, classes: Sequence[Any]) -> Any:
    if of.meaning == "state":
        return _state(value, classes)
    if of.meaning == "count":
        return value - (value >> 15 << 16)
    if of.meaning in _UNITS:
        return value / _UNITS[of.meaning]
    return _NAMES.get(of.meaning, {}).get(value, value)


def _named(names: Sequence[Any], number: int) -> Any:
    return names[number] if number < len(names) else number


def _warning(detail: int, model: LoadedModel | None) -> dict[str, Any]:
    watch, limit, steps = detail >> 16, detail >> 8 & 255, detail & 255
    return {
        "watch": _named(watch_names(model.engine, model.description) if model else (), watch),
        "limit": _named(LIMITS, limit),
        "steps": None if steps == NOT_NOW else steps,
    }


def _alarm(detail: int, model: LoadedModel | None) -> dict[str, Any]:
    watch, reason, score = detail >> 24, detail >> 16 & 255, detail & 0xFFFF
    return {
        "watch": _named(
            monitor_watch_names(model.engine, model.description) if model else (), watch
        ),
        "reason": _named(ALARM_REASONS, reason),
        "score": score / SCORE_ONE if score else None,
    }


def _withdrawal(detail: int, model: LoadedModel | None) -> dict[str, Any]:
    watch, state, why = detail >> 24, detail >> 16 & 255, detail & 0xFFFF
    names = watch_names(model.engine, model.description) if model and watch != NONE else ()
    return {
        "watch": None if watch == NONE else _named(names, watch),
        "was": _state(state, model.classes if model else ()),
        "why": layout.WITHDRAWALS.get(why, why),
    }


def _decision(detail: int, model: LoadedModel | None) -> dict[str, Any]:
    found = _alarm(detail, model)
    return {"watch": found["watch"], "was": found["reason"]}


_DETAILS = {"warning": _warning, "alarm": _alarm, "withdrawn": _withdrawal, "decision": _decision}


def _contents(
    fields: Sequence[Field], values: dict[str, int], model: LoadedModel | None
) -> dict[str, Any]:
    classes = model.classes if model else ()
    found = {each.name: _meaning(each, values[each.name], classes) for each in fields}
    if "request_apid" in found:
        found = {"request_id": found.pop("request_kind") << 11 | found.pop("request_apid"), **found}
    if explain := _DETAILS.get(layout.DETAIL_KINDS.get(found.get("event", ""), "")):
        found |= explain(values["detail"], model)
    if "listed" in found:
        return standing_alarm(found, values, model)
    if "state_count" in found:
        return watch_states(found, model)
    return found


def decode_downlink(data: bytes, *models: ModelFace | LoadedModel) -> Downlink:
    """Decode the flight task's telemetry, keeping the good packets around any damage.

    Parameters
    ----------
    data : bytes
        Space packets laid end to end, with CDS or CUC time, from any number of tasks.
    *models : Model
        Classes and watchpoints are named if the model that was running is among these, and are
        otherwise numbered.

    Returns
    -------
    Downlink
        `packets` has a dictionary for each, with its `message`, its `time` since 1958 [s] and the
        fields of docs/packets.md. `skipped` has the offset and size of each stretch that was no
        packet. `samples()` gives the samples behind alarms as a table.

    Examples
    --------
    >>> reply = bytes.fromhex("085f c001 000f 20 1102 0000 0000 40 0001 000001f4 605c")
    >>> downlink = decode_downlink(b"noise" + reply)
    >>> [(packet["message"], packet["time"]) for packet in downlink.packets], downlink.skipped
    ([('ping_reply', 86400.5)], [(0, 5)])
    """
    data = bytes(data)
    by_crc = {Engine(flight_copy(bytes(model))).crc: model for model in map(loaded_of, models)}
    monitors = [model for model in by_crc.values() if model.kind is ModelKind.MONITOR]
    running: dict[int, int] = {}  # the model's CRC, by APID
    packets, skipped, end = [], [], 0
    for offset, packet in _frames(data):
        header = _unpack(packet[:HEADER_BYTES], _HEADERS[packet[P_FIELD_AT]]) or {}
        message = _BY_TYPE.get((header["service"], header["subtype"]))
        if message is None:
            continue
        body, fields = packet[HEADER_BYTES:-2], message.fields
        count_at = sum(each.bits for each in fields) // 8 - 1
        if message.repeated and len(body) > count_at:
            fields += layout.repeated_fields(message, body[count_at])
        values = _unpack(body, fields)
        if values is None:
            continue
        if offset > end:
            skipped.append((end, offset - end))
        end = offset + len(packet)

        if message.name == "housekeeping":
            running[header["apid"]] = values["model_crc"]
        elif layout.EVENTS.get(values.get("event", 0)) in _NAMING_EVENTS:
            running[header["apid"]] = values["detail"]
        model = by_crc.get(values.get("model_crc", running.get(header["apid"], -1)))
        if (
            header["apid"] not in running
            and message.name in layout.OF_MONITORS
            and len(monitors) == 1
        ):
            # A pass may open with the list of alarms, before any report has named the model.
            model = monitors[0]
        packets.append(
            {
                "offset": offset,
                "time": _seconds(header),
                "message": message.name,
                **{name: header[name] for name in _HEADER_SHOWN},
                **_contents(fields, values, model),
            }
        )
    if end < len(data):
        skipped.append((end, len(data) - end))
    return Downlink(packets, skipped, by_crc)
