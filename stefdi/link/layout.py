"""Every packet, event, parameter and command of the flight task.

The decoder, `Commands` and the ground station's files are all made from this.
"""

from enum import IntEnum
from typing import Any, NamedTuple

from stefdi.core.engine import MAX_CHANNELS, REFUSALS, Input, lib
from stefdi.core.monitor_stage import REASONS as ALARM_REASONS
from stefdi.errors import require

DEFAULT_APID = 0x5F
MODULES = 8
OWN_SERVICE = 130
MAX_COMMAND_BYTES = 1024
MAX_PARAMETERS = 16  # in one command
PIECE_COUNTS = 44  # in one packet of samples
MAX_PIECES = 64  # that one command sends
UNIT_GAIN = 16384
NO_MODULE = 255
PAGE_WATCHES = 88  # whose states one packet holds
EVENT_IS_OVER = 128  # With `distinct_events`, it is added to the number of an event's end.


class Field(NamedTuple):
    """A big-endian number, or with no `bits` the rest of the data.

    `meaning` is `state`, `confidence`, `gain`, `reason`, `event`, `failure`, `watch`,
    `watch_state`, `test` or `count`, which alone is signed. `alarm` is the highest normal value,
    and `low` then the lowest. In a command, `low` and `high` bound the argument. A count with a
    `scale` is shown in that channel's unit.
    """

    name: str
    bits: int
    meaning: str = ""
    unit: str = ""
    about: str = ""
    alarm: int | None = None
    low: int | None = None
    high: int | None = None
    scale: Input | None = None


class Message(NamedTuple):
    """A telemetry packet or a command. Its `repeated` fields follow the others, as many times as
    the last of those says."""

    name: str
    service: int
    subtype: int
    fields: tuple[Field, ...] = ()
    about: str = ""
    repeated: tuple[Field, ...] = ()


class Event(NamedTuple):
    name: str
    number: int
    is_of_module: bool
    about: str
    detail_like: str = ""  # the event whose detail it has, if that is another


class Parameter(NamedTuple):
    """`many` of them have numbers that follow each other."""

    name: str
    number: int
    many: int
    low: int
    high: int
    about: str
    unit: str = ""


def _field(name: str, bits: int, about: str, unit: str = "", **more: Any) -> Field:
    return Field(name, bits, "", unit, about, **more)


def _for_each_module(*fields: Field) -> tuple[Field, ...]:
    return tuple(f._replace(name=f"module{i}_{f.name}") for i in range(MODULES) for f in fields)


class TimeCode(IntEnum):
    """As `time_code` in stefdi/task.h."""

    CDS = 0
    CUC = 1

    @classmethod
    def named(cls, name: str) -> "TimeCode":
        require(name.upper() in cls.__members__, f"The time code is cds or cuc, not {name!r}.")
        return cls[name.upper()]


P_FIELDS = {"cds": 0x40, "cuc": 0x1E}
_TIMES = {
    "cds": (
        _field("days", 16, "Since 1 January 1958", "d"),
        _field("milliseconds", 32, "Of the day", "ms"),
    ),
    "cuc": (
        _field("seconds", 32, "Since 1 January 1958", "s"),
        _field("subseconds", 16, "In 1/65536 s"),
    ),
}
_PRIMARY = (
    _field("version", 3, "CCSDS packet version: 0"),
    _field("packet_type", 1, "0 for telemetry, 1 for a command"),
    _field("secondary_header", 1, "Always 1"),
    _field("apid", 11, "Application process identifier"),
    _field("sequence_flags", 2, "3: unsegmented"),
    _field("sequence_count", 14, "Counts packets, and wraps"),
    _field("length", 16, "Of all after the primary header, less 1", "B"),
    _field("pus_version", 4, "2: PUS-C"),
)
_TYPE = (_field("service", 8, "PUS service type"), _field("subtype", 8, "PUS message subtype"))


def header(time_code: str = "cds") -> tuple[Field, ...]:
    """The 20 bytes that begin a telemetry packet."""
    return (
        *_PRIMARY,
        _field("time_status", 4, "Always 0"),
        *_TYPE,
        _field("message_count", 16, "Counts packets of this type to this destination"),
        _field("destination", 16, "The source of the command that it answers, or 0"),
        _field("time_format", 8, "The time's P-field"),
        *_TIMES[time_code],
    )


HEADER = header()
COMMAND_HEADER = (
    *_PRIMARY,
    _field("acknowledge", 4, "Reports wanted: 1 acceptance, 2 start, 8 completion"),
    *_TYPE,
    _field("source", 16, "Becomes the destination of the replies"),
)
CRC = _field("crc", 16, "CRC-16/CCITT-FALSE of all before it")

_STANDS = "Detail: 1, or 0 when that ends"
_OF_WATCH = "Detail: 8 bits of watchpoint, 8 of the fault that it had, and 16 that are 0"
_USUAL_EVENTS = (
    Event("boot", 1, False, "The task has started. Detail: the model's CRC"),
    Event("confirmed", 2, True, "Its confirmed state has changed. Detail: the state before"),
    Event("stale", 3, True, f"Its windows stay invalid. {_STANDS}"),
    Event("model_switched", 4, False, "Another model is running. Detail: its CRC"),
    Event(
        name="upset",
        number=5,
        is_of_module=False,
        about="An SEU was found. Detail bits: 1 memory, 2 its backup, 4 model, 8 its copy, 16 back "
        "to the boot model, 32 memory lost, 64 no model, 128 the sampler",
    ),
    Event("self_test", 6, False, "The model was tested. Detail: its status, 0 if it passed"),
    Event("restored", 7, False, "A saved state was taken up. Detail: the running model's CRC"),
    Event(
        name="warning",
        number=8,
        is_of_module=True,
        about="A forecaster's warning was raised or cleared. Detail: 16 bits of watchpoint, 8 of "
        "limit (0 when cleared), 8 of steps until it is crossed (255 if it is not now)",
    ),
    Event(
        name="alarm",
        number=9,
        is_of_module=True,
        about="A monitor's alarm was raised or cleared. Detail: 8 bits of watchpoint, 8 of reason "
        "(0 when cleared), 16 of score in sixteenths",
    ),
    Event("gain_at_bound", 10, True, f"Its gain has drifted as far as is followed. {_STANDS}"),
    Event("common_mode", 11, True, f"It and all its siblings changed at once. {_STANDS}"),
    Event("sensor_failed", 12, True, f"A sensor of its light or heat has failed. {_STANDS}"),
    Event("lasting_dark", 13, True, f"It has been dark for longer than dark_after. {_STANDS}"),
    Event("lasting_missing", 14, True, f"It has had no data for missing_after. {_STANDS}"),
    Event(
        name="resynchronised",
        number=15,
        is_of_module=False,
        about="The ticks had stepped back, and the task now follows them. Detail: by how many",
    ),
    Event(
        name="upload_dropped",
        number=16,
        is_of_module=False,
        about="A saved state held an upload made for another boot model. Detail: the upload's CRC",
    ),
    Event(
        name="alarm_settled",
        number=17,
        is_of_module=True,
        about="A monitor's alarm has settled, and still stands. Detail: as for an alarm",
        detail_like="alarm",
    ),
    Event(
        name="withdrawn",
        number=18,
        is_of_module=True,
        about="A report has ended with no sign of health, so the unit is unknown. Detail: 8 bits "
        "of watchpoint (255 for the module), 8 of what was reported, 16 of why",
    ),
    Event("novel", 19, True, f"A monitor's mode or season is not in its history. {_STANDS}"),
    Event(
        "alarm_accepted", 20, True, f"An operator has accepted an alarm. {_OF_WATCH}", "decision"
    ),
    Event("watch_disabled", 21, True, f"A channel is no longer watched. {_OF_WATCH}", "decision"),
    Event("watch_enabled", 22, True, f"A channel is watched again. {_OF_WATCH}", "decision"),
)
_BEFORE, _AS_ALARM = "Detail: the state before", "Detail: as for an alarm"
_ENDS = {
    "stale": ("stale_ended", "Its windows are valid again. Detail: 0"),
    "self_test": ("self_test_passed", "The model has passed its test. Detail: 0"),
    "warning": ("warning_cleared", "A forecaster's warning has cleared. Detail: as for a warning"),
    "alarm": ("alarm_cleared", f"Readings have ended a monitor's alarm. {_AS_ALARM}"),
    **{
        each.name: (f"{each.name}_ended", f"What `{each.name}` reported is over. Detail: 0")
        for each in _USUAL_EVENTS
        if 10 <= each.number <= 14 or each.name == "novel"
    },
}
# These go only while the parameter `distinct_events` is 1.
_DISTINCT_EVENTS = (
    Event("fault", 23, True, f"It is confirmed faulty. {_BEFORE}"),
    Event("recovery", 24, True, f"It is healthy again after a fault. {_BEFORE}"),
    Event("healthy", 25, True, f"It is confirmed healthy, and had no fault. {_BEFORE}"),
    Event("unknown", 26, True, f"It cannot be judged. {_BEFORE}"),
    Event("red_limit", 27, True, f"A channel is beyond a red limit. {_AS_ALARM}", "alarm"),
    Event("yellow_limit", 28, True, f"A channel is beyond a yellow limit. {_AS_ALARM}", "alarm"),
    Event("reading_lost", 29, True, f"A channel has no readings. {_AS_ALARM}", "alarm"),
    *(
        Event(name, each.number + EVENT_IS_OVER, each.is_of_module, about, each.name)
        for each in _USUAL_EVENTS
        if each.name in _ENDS
        for name, about in [_ENDS[each.name]]
    ),
)
EVENT_TYPES = (*_USUAL_EVENTS, *_DISTINCT_EVENTS)
DETAIL_KINDS = {each.name: each.detail_like or each.name for each in EVENT_TYPES}
EVENTS = {each.number: each.name for each in EVENT_TYPES}
WITHDRAWALS = {
    1: "forgotten",
    2: "disabled",
    3: "model_changed",
    4: "regrouped",
    5: "replaced",
    6: "accepted",
}
SETTLED = 16  # In a watchpoint's state, it is added to the reason of an alarm that has settled.
WATCH_STATES = {
    **dict(enumerate(ALARM_REASONS)),
    **{
        SETTLED + code: f"{reason}, settled"
        for code, reason in enumerate(ALARM_REASONS)
        if ALARM_REASONS.index("stuck") <= code < ALARM_REASONS.index("out of range")
    },
    32: "unknown",
    33: "symptom",
    34: "novel",
    35: "accepted",
    36: "disabled",
    37: "disabled with a fault",
}
TESTS = dict(
    enumerate(
        (
            *("siblings", "swing", "activity", "roughness", "long mean", "short mean", "level"),
            *("stuck", "dwell", "step", "spike", "fixed check", "relation"),
        )
    )
)
NOVEL_CAUSE = 254
SEVERITIES = {1: "informative", 2: "low", 3: "medium", 4: "high"}

_MODEL_REFUSALS = REFUSALS | {
    lib.STEFDI_OTHER_CLASSES: "its class numbers do not mean what the boot model's do"
}
FAILURES = {
    1: "wrong length",
    2: "wrong CRC",
    3: "wrong header",
    4: "wrong APID",
    5: "unknown command",
    6: "wrong size of data",
    7: "wrong parameter or value",
    8: "too large",
    9: "no upload",
    10: "piece out of turn",
    11: "upload incomplete",
    12: "not the model named",
    13: "no samples are kept",
    14: "no alarm that can be accepted",
    **{32 + status: f"model refused: {reason}" for status, reason in _MODEL_REFUSALS.items()},
}

PARAMETERS = (
    Parameter("passive", 1, 1, 0, 1, "Report as usual, but hold back the hooks"),
    Parameter("stale_after", 2, 1, 1, 255, "Invalid windows in a row that make a module stale"),
    Parameter("event_interval", 3, 1, 1, 255, "For each event after a burst", "periods"),
    Parameter("housekeeping_interval", 4, 1, 0, 65535, "Between reports; 0 for none", "periods"),
    Parameter("trends_interval", 5, 1, 0, 65535, "Between reports; 0 for none", "periods"),
    Parameter("event_burst", 6, 1, 0, 255, "Events that may go at once; 0 for no cap"),
    Parameter("dark_after", 7, 1, 0, 2**32 - 1, "Darkness that is reported; 0 never", "periods"),
    Parameter("missing_after", 8, 1, 0, 2**32 - 1, "Likewise for missing data", "periods"),
    Parameter("distinct_events", 9, 1, 0, 1, "Number a fault, a recovery and an end apart"),
    Parameter("enabled", 256, MODULES, 0, 1, "For each module"),
    Parameter("group", 384, MODULES, 0, MODULES, "For each module: its siblings'; 0 for none"),
    Parameter(
        name="gain_trim",
        number=512,
        many=MAX_CHANNELS,
        low=UNIT_GAIN // 2,
        high=2 * UNIT_GAIN,
        about="For each module's channels in turn, times 16384",
    ),
)
PARAMETER_NUMBERS = {each.name: each.number for each in PARAMETERS}

_WINDOW = _field("window", 32, "The number of the period since boot, counting dropped ones")
_MODEL_CRC = _field("model_crc", 32, "Of the model's flight copy")
_MODULE = _field("module", 8, "Counting from 0", low=0, high=MODULES - 1)
_CONFIRMED = Field("confirmed", 8, "state", about="The confirmed state")
_HOUSEKEEPING = (
    _field("structure", 16, "1"),
    _WINDOW,
    _MODEL_CRC,
    _field("has_model", 8, "0 if no model is left that passes its checks", alarm=1, low=1),
    _field("passive", 8, "1 while the hooks are held back"),
    _field("overruns", 32, "Windows lost because the task was late", alarm=0),
    _field("lost_samples", 32, "Ticks that brought no sample", alarm=0),
    _field("worst_time", 32, "Measured WCET of a period, in the clock hook's units"),
    _field("worst_delay", 32, "From a window's release to the task's start", "ticks"),
    _field("upload_received", 32, "Which is the next piece's offset", "B"),
    _field("upsets", 16, "SEUs found", alarm=0),
    _field("commands_done", 16, "Commands carried out"),
    _field("commands_refused", 16, "Commands that failed", alarm=0),
    _field("events_deferred", 16, "Times that the cap made an event wait"),
    *_for_each_module(
        _field("enabled", 8, "1 if it is judged"),
        _field("stale", 8, "1 while its windows stay invalid", alarm=0),
        Field("diagnosis", 8, "state", about="Of the last window"),
        _CONFIRMED,
        Field("confidence", 16, "confidence", about="The probability of that diagnosis"),
    ),
)
_TRENDS = (
    _field("structure", 16, "2"),
    _WINDOW,
    _field("rejected_ticks", 32, "Ticks that came again, or early", alarm=0),
    _field("resynchronisations", 16, "Times that the task followed the ticks back", alarm=0),
    *_for_each_module(
        Field("gain", 16, "gain", about="Its followed gain: 1 when new, and less as it ages"),
        Field("reason", 8, "reason", about="Why it is `unknown` or invalid, or what stands"),
        _field("input", 8, "The channel or condition that the reason is about"),
        _field("score", 16, "How far out that input is"),
    ),
)
_EVENT = (
    Field("event", 16, "event", about="What happened"),
    _WINDOW,
    _field("module", 8, "Counting from 0; 255 for the whole task"),
    _CONFIRMED,
    _field("detail", 32, "Each event has its own"),
)
_REQUEST = (
    _field("request_kind", 5, "The command's version, type and secondary header flag: 3"),
    _field("request_apid", 11, "The command's APID"),
    _field("request_flags", 2, "The command's sequence flags"),
    _field("request_count", 14, "The command's sequence count"),
)
_FAILURE = (*_REQUEST, Field("failure", 8, "failure", about="Why it failed"))
_SAMPLES = (
    _MODEL_CRC,
    _WINDOW,
    _MODULE,
    _CONFIRMED,
    _field("rows", 16, "Samples of each channel, the last of them taken in that period"),
    _field("piece", 16, "Counting from 0"),
    _field("pieces", 16, "Together they hold each channel's samples, and then the conditions"),
    *(Field(f"count{i}", 16, "count", "ADC counts", "Under 0: none") for i in range(PIECE_COUNTS)),
)
_CHANNEL = (_MODULE, _field("channel", 8, "Counting from 0", low=0, high=MAX_CHANNELS - 1))
LIMITS = (
    *_CHANNEL,
    *(
        _field(
            f"{name}_{side}",
            16,
            f"In the model's counts, and not a sensor's raw codes; {off} for none",
            "ADC counts",
            low=0,
            high=32767,
        )
        for name, side, off in (
            ("red", "low", 0),
            ("yellow", "low", 0),
            ("yellow", "high", 32767),
            ("red", "high", 32767),
        )
    ),
    _field("persistence", 16, "Before an alarm", "rows", low=1, high=127),
)
_WATCH = (_MODULE, Field("watch", 8, "watch", about="A channel, or after those a pack"))
_WATCH_COUNT = _field("watch_count", 8, "How many follow", low=1, high=MAX_PARAMETERS)
_LISTED = (
    _field("listed", 8, "How many alarms stand, and so how many of these packets are sent"),
    _field("listed_module", 8, "Counting from 0; 255 if no alarm stands"),
    Field("listed_watch", 8, "watch", about="The watchpoint"),
    Field("listed_state", 8, "watch_state", about="Its state"),
    Field("listed_reason", 8, "state", about="The reason for its alarm"),
    Field("listed_cause", 8, "watch", about="The watchpoint that is to blame"),
    Field("listed_test", 8, "test", about="What raised the alarm"),
    _field("listed_start", 32, "When the alarm began, since 1 January 1958", "s"),
    Field("listed_counts_of", 8, "watch", about="Whose counts the value and the bound are in"),
    Field("listed_value", 16, "count", about="What raised the alarm"),
    Field("listed_bound", 16, "count", about="The bound that it passed"),
)
_WATCHES = (
    _WINDOW,
    _MODULE,
    _field("alarms", 8, "How many of its watchpoints have an alarm"),
    _field("disabled_watches", 8, "How many are disabled"),
    Field("most_severe_watch", 8, "watch", about="The one with the most severe alarm"),
    Field("most_severe_state", 8, "watch_state", about="That alarm"),
    _field("first_watch", 8, "The watchpoint whose state comes first"),
    _field("state_count", 8, "How many states follow"),
)
_WATCH_STATE = (Field("watch_state", 8, "watch_state", about="A watchpoint's state"),)
PARAMETER_COUNT = _field("parameter_count", 8, "How many follow", low=1, high=MAX_PARAMETERS)
PARAMETER = (_field("parameter", 16, "Its number"), _field("value", 32, "Its value"))

MESSAGES = (
    Message("accepted", 1, 1, _REQUEST, "A command is well formed"),
    Message("not_accepted", 1, 2, _FAILURE, "A command is damaged or unknown"),
    Message("started", 1, 3, _REQUEST, "A command has started"),
    Message("not_started", 1, 4, _FAILURE, "A command cannot start, and changed nothing"),
    Message("completed", 1, 7, _REQUEST, "A command is done"),
    Message("not_completed", 1, 8, _FAILURE, "A model failed its checks"),
    Message("housekeeping", 3, 25, _HOUSEKEEPING, "The task's counters and each module's state"),
    Message("trends", 3, 26, _TRENDS, "Slow housekeeping: each module's ageing, and its reason"),
    *(
        Message(f"event_{severity}", 5, subtype, _EVENT, f"An event of {severity} severity")
        for subtype, severity in SEVERITIES.items()
    ),
    Message("standing_alarm", 12, 11, _LISTED, "One of a monitor's alarms that stand"),
    Message("ping_reply", 17, 2, (), "The task is alive"),
    Message("parameters", 20, 2, (PARAMETER_COUNT,), "The values asked for", PARAMETER),
    Message("samples", OWN_SERVICE, 128, _SAMPLES, "A piece of the samples that were kept"),
    Message("limits", OWN_SERVICE, 129, LIMITS, "A monitored channel's red and yellow limits"),
    Message("watches", OWN_SERVICE, 130, _WATCHES, "The state of each watchpoint", _WATCH_STATE),
)

OF_MONITORS = ("standing_alarm", "watches")  # No other kind of model sends these.

_PIECES = (
    _field("first", 16, "The first piece wanted"),
    _field("pieces", 8, "At most this many", low=1, high=MAX_PIECES),
)
_UPLOAD_PIECE = (_field("offset", 32, "Pieces go in order", "B"), _field("data", 0, "Of the model"))
COMMANDS = (
    Message("ping", 17, 1, (), "Ask for a reply"),
    Message("report_parameters", 20, 1, (PARAMETER_COUNT,), "Ask for values", PARAMETER[:1]),
    Message("set_parameters", 20, 3, (PARAMETER_COUNT,), "Set all of these, or none", PARAMETER),
    Message(
        "begin_upload",
        OWN_SERVICE,
        1,
        (_field("size", 32, "Of the model's flight copy", "B"),),
        "Make room for a model, over the one that was kept to roll back to",
    ),
    Message("upload_piece", OWN_SERVICE, 2, _UPLOAD_PIECE, "Carry the next bytes of the model"),
    Message("activate_upload", OWN_SERVICE, 3, (_MODEL_CRC,), "Check the upload, and run it"),
    Message("roll_back", OWN_SERVICE, 4, (), "Run the model before, or else the boot model"),
    Message("self_test", OWN_SERVICE, 5, (), "Check the model against its known answers"),
    Message("forget", OWN_SERVICE, 6, (_MODULE,), "Start a module's evidence anew"),
    Message("reset_counters", OWN_SERVICE, 7, (), "Zero the counters and the worst times"),
    Message("report_samples", OWN_SERVICE, 8, _PIECES, "Send the samples behind the last alarm"),
    Message("keep_samples", OWN_SERVICE, 9, (_MODULE,), "Keep a module's next window, to send"),
    Message("set_limits", OWN_SERVICE, 10, LIMITS, "Set a monitored channel's limits"),
    Message("report_limits", OWN_SERVICE, 11, _CHANNEL, "Ask for a monitored channel's limits"),
    Message("replace_module", OWN_SERVICE, 12, (_MODULE,), "Drop all that is known of a module"),
    Message("accept_alarm", OWN_SERVICE, 13, _WATCH, "Make a settled alarm's level normal"),
    Message("enable_watch", 12, 1, (_WATCH_COUNT,), "Watch a channel again", _WATCH),
    Message("disable_watch", 12, 2, (_WATCH_COUNT,), "Stop using a channel's sensor", _WATCH),
    Message("report_alarms", 12, 10, (), "Ask for a monitor's alarms that stand"),
)


def repeated_fields(message: Message, count: int) -> tuple[Field, ...]:
    return tuple(f._replace(name=f"{f.name}{i}") for i in range(count) for f in message.repeated)


def parameter_fields(count: int) -> tuple[Field, ...]:
    return repeated_fields(next(each for each in MESSAGES if each.name == "parameters"), count)
