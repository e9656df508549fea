"""The fields of every telemetry packet. The decoder and the XTCE file are both made from this."""

from typing import NamedTuple

from stefdi.core.engine import REFUSALS

DEFAULT_APID = 0x5F
MODULES = 8
EVENTS = {
    1: "boot", 2: "confirmed", 3: "stale", 4: "model_switched", 5: "upset", 6: "self_test",
    7: "restored", 8: "warning",
}  # fmt: skip
SEVERITIES = {1: "informative", 2: "low", 3: "medium", 4: "high"}
FAILURES = {
    1: "wrong length", 2: "wrong CRC", 3: "wrong header", 4: "wrong APID", 5: "unknown command",
    6: "wrong size of data", 7: "wrong parameter or value", 8: "too large", 9: "no upload",
    10: "piece out of turn", 11: "upload incomplete", 12: "not the model named",
    **{32 + status: f"model refused: {reason}" for status, reason in REFUSALS.items()},
}  # fmt: skip


class Field(NamedTuple):
    """An unsigned big-endian number. `meaning` is `state`, `confidence`, `event` or `failure`."""

    name: str
    bits: int
    meaning: str = ""


class Message(NamedTuple):
    name: str
    service: int
    subtype: int
    fields: tuple[Field, ...] = ()


HEADER = (
    Field("version", 3),
    Field("packet_type", 1),
    Field("secondary_header", 1),
    Field("apid", 11),
    Field("sequence_flags", 2),
    Field("sequence_count", 14),
    Field("length", 16),
    Field("pus_version", 4),
    Field("time_status", 4),
    Field("service", 8),
    Field("subtype", 8),
    Field("message_count", 16),
    Field("destination", 16),
    Field("time_format", 8),
    Field("days", 16),
    Field("milliseconds", 32),
)
CRC = Field("crc", 16)

_MODULE = (
    Field("enabled", 8),
    Field("stale", 8),
    Field("diagnosis", 8, "state"),
    Field("confirmed", 8, "state"),
    Field("confidence", 16, "confidence"),
)
_HOUSEKEEPING = (
    Field("structure", 16),
    Field("window", 32),
    Field("model_crc", 32),
    Field("has_model", 8),
    Field("passive", 8),
    Field("overruns", 32),
    Field("lost_samples", 32),
    Field("worst_time", 32),
    Field("worst_delay", 32),
    Field("upload_received", 32),
    Field("upsets", 16),
    Field("commands_done", 16),
    Field("commands_refused", 16),
    Field("events_deferred", 16),
    *(each._replace(name=f"module{i}_{each.name}") for i in range(MODULES) for each in _MODULE),
)
_EVENT = (
    Field("event", 16, "event"),
    Field("window", 32),
    Field("module", 8),
    Field("confirmed", 8, "state"),
    Field("detail", 32),
)
_REQUEST = (Field("request_id", 16), Field("request_flags", 2), Field("request_count", 14))
_FAILURE = (*_REQUEST, Field("failure", 8, "failure"))

PARAMETER_COUNT = Field("parameter_count", 8)
PARAMETER = (Field("parameter", 16), Field("value", 32))  # this many times, after the count
MAX_PARAMETERS = 16

MESSAGES = (
    Message("accepted", 1, 1, _REQUEST),
    Message("not_accepted", 1, 2, _FAILURE),
    Message("started", 1, 3, _REQUEST),
    Message("completed", 1, 7, _REQUEST),
    Message("not_completed", 1, 8, _FAILURE),
    Message("housekeeping", 3, 25, _HOUSEKEEPING),
    *(Message(f"event_{severity}", 5, subtype, _EVENT) for subtype, severity in SEVERITIES.items()),
    Message("ping_reply", 17, 2),
    Message("parameters", 20, 2, (PARAMETER_COUNT,)),
)


def parameter_fields(count: int) -> tuple[Field, ...]:
    return tuple(each._replace(name=f"{each.name}{i}") for i in range(count) for each in PARAMETER)
