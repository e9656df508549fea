"""The model file as a whole: its frame, its inputs and classes, and its description."""

import json
import struct
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from typing import Any

from stefdi.core.engine import (
    FORMAT_VERSION,
    MID_COUNT,
    NON_CLASSES,
    NONE,
    REFUSALS,
    Engine,
    Input,
    lib,
)
from stefdi.core.sections import FIRST_OPTIONAL, HEADS, Kind, Section
from stefdi.errors import StefdiError

Label = str | int | float | bool

MAGIC = b"STEF"
HEADER = struct.Struct(">4sHI")
INPUT = struct.Struct(">Hbi")
ANSWER_SEEDS = (1, 2)
# A monitor of arrays has this among its facts, and is judged wrongly by a reader that ignores it.
# So its facts go under another key, for want of which such a reader refuses the file.
WINDOW_BOUNDS, ARRAY_TRAINING = "window_bounds", "array_training"
_LONGEST_TIME_UNIT = 1e12  # in seconds; a far longer one would overflow the times
# What a description may say of how the training file was read. Other keys are passed over.
_READING = {
    "headers": (str,),
    "clock": str,
    "clock_scale": float,
    "is_clock_guessed": bool,
    "date_order": str,
    "held": (str,),
    "step": float,
    "options": {
        **dict.fromkeys(("separator", "decimal", "encoding", "sheet", "date_order"), str),
        **dict.fromkeys(("columns", "units"), dict),
        **dict.fromkeys(("missing_words", "hold"), (str,)),
        "missing": (float,),
        "header_line": int,
        "ignore_time": bool,
        "resample": float,
    },
}


@dataclass(frozen=True)
class EvidenceRule:
    """Thresholds in bits, and patience in sixteenths of a clear window.

    csrc/stage/stage.h says what each one does. The defaults make a change of confirmed state take
    three windows, and they assume that the windows' errors are independent.
    """

    memory: int = 20
    detect: int = 18
    isolate: int = 12
    window: int = 13
    unknown: int = 10
    known: int = 5
    patience: int = 150


# A burst is seen once, so one sure window must be enough.
BURST_RULE = EvidenceRule(
    memory=6, detect=5, isolate=4, window=20, unknown=20, known=20, patience=255
)


@dataclass(frozen=True)
class Description:
    """What a model expects and what it can name."""

    method: str
    window: int
    channels: tuple[Input, ...]
    conditions: tuple[Input, ...]
    classes: tuple[Label, ...]
    healthy: int | None = None
    period: float | None = None  # seconds between samples
    training: dict[str, Any] = field(default_factory=dict)
    locations: tuple[str, ...] = ()  # where each class's fault is, if that is known
    landmarks: tuple[tuple[int, ...], ...] = ()  # training windows in an embedding: x, y and class
    # The words of each flag or mode, in the order of their codes. Any other word has the next code.
    states: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    reading: Mapping[str, Any] = field(default_factory=dict)  # how the training file was read

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may be older than `reading`."""
        vars(self).update({"reading": {}} | state)


def pack(sections: Iterable[Section]) -> bytes:
    body = b"".join(bytes([kind]) + len(data).to_bytes(3, "big") + data for kind, data in sections)
    framed = HEADER.pack(MAGIC, FORMAT_VERSION, HEADER.size + len(body) + 4) + body
    return framed + zlib.crc32(framed).to_bytes(4, "big")


def unpack(data: bytes) -> list[Section]:
    """The sections of a file that the core has accepted."""
    sections, at = [], HEADER.size
    while at < len(data) - 4:
        end = at + 4 + int.from_bytes(data[at + 1 : at + 4], "big")
        sections.append(Section(data[at], data[at + 4 : end]))
        at = end
    return sections


def stages_of(data: bytes) -> list[Section]:
    return [entry for entry in unpack(data) if Kind.CLASSES < entry.kind < FIRST_OPTIONAL]


def head_of(data: bytes) -> str | None:
    """What turns a classifier's features into a class. A model of one class may have nothing."""
    return next((HEADS[kind] for kind, _ in reversed(stages_of(data)) if kind in HEADS), None)


def flight_copy(data: bytes) -> bytes:
    """The file without its description, which the core never reads."""
    return pack(section for section in unpack(data) if section.kind != Kind.DESCRIPTION)


def typical_conditions(data: bytes) -> tuple[int, ...]:
    """The conditions of the file's first known answer, in counts."""
    sections = dict(unpack(data))
    count = sections[Kind.INPUTS][3]
    answer = (
        sections.get(Kind.KNOWN_ANSWERS, b"") or bytes(8) + struct.pack(">h", MID_COUNT) * count
    )
    return struct.unpack_from(f">{count}h", answer, 8)


def _input_tag(entry: Input) -> int:
    """Lets the flight task see that an uploaded model is for the same signals."""
    return zlib.crc32(entry.header.casefold().encode()) & 0xFFFF


def core_sections(
    description: Description, stages: Sequence[Section], rule: EvidenceRule | None = None
) -> list[Section]:
    """The sections that the core needs."""
    counts = description.window, len(description.channels), len(description.conditions)
    inputs = struct.pack(">HBB", *counts) + b"".join(
        INPUT.pack(_input_tag(entry), entry.exponent, entry.offset)
        for entry in description.channels + description.conditions
    )
    healthy = NONE if description.healthy is None else description.healthy
    classes = bytes([len(description.classes), healthy, *astuple(rule or EvidenceRule())])
    return [Section(Kind.INPUTS, inputs), Section(Kind.CLASSES, classes), *stages]


def headless_engine(description: Description, stages: Sequence[Section]) -> Engine:
    """Runs just these feature stages: a model of one class needs no head."""
    one_class = replace(description, classes=("any",), healthy=None)
    return Engine(pack(core_sections(one_class, stages)))


def _known_answers(sections: list[Section], conditions: Sequence[int]) -> Section:
    # At the typical conditions a correction does nothing, so the second answer is taken off them.
    moved = [count - (count - MID_COUNT) // 8 for count in conditions]

    def answers(digests: Iterable[int]) -> Section:
        layout = struct.Struct(f">II{len(conditions)}h")
        pairs = zip(ANSWER_SEEDS, digests, (conditions, moved), strict=True)
        return Section(Kind.KNOWN_ANSWERS, b"".join(layout.pack(s, d, *c) for s, d, c in pairs))

    draft = Engine(pack([*sections, answers(0 for _ in ANSWER_SEEDS)]))
    return answers(computed for _, computed in draft.known_answers())


def _class_tags(description: Description) -> Section:
    """Lets the flight task see that an uploaded model's classes keep their numbers."""
    tags = (zlib.crc32(str(label).encode()).to_bytes(4, "big") for label in description.classes)
    return Section(Kind.CLASS_TAGS, b"".join(tags))


def _description_section(description: Description) -> Section:
    facts = ARRAY_TRAINING if WINDOW_BOUNDS in description.training else "training"
    text = {
        "method": description.method,
        "inputs": [
            [each.name, each.unit] for each in description.channels + description.conditions
        ],
        "classes": description.classes,
        "period": description.period,
        facts: description.training,
        **({"locations": description.locations} if description.locations else {}),
        **({"landmarks": description.landmarks} if description.landmarks else {}),
        **({"states": dict(description.states)} if description.states else {}),
        **({"reading": dict(description.reading)} if description.reading else {}),
    }
    encoded = json.dumps(text, separators=(",", ":"), allow_nan=False).encode()
    return Section(Kind.DESCRIPTION, encoded)


def encode(
    description: Description,
    stages: Sequence[Section],
    conditions: Sequence[int],
    rule: EvidenceRule,
) -> bytes:
    """A whole model file. Its known answers are taken at these typical `conditions`, in counts."""
    sections = core_sections(description, stages, rule)
    answers = _known_answers(sections, conditions)
    return pack([*sections, answers, _class_tags(description), _description_section(description)])


def redescribe(data: bytes, description: Description) -> bytes:
    return pack([*unpack(flight_copy(data)), _description_section(description)])


def restage(data: bytes, stage: Section) -> bytes:
    """The file with `stage` in place of the one of its kind, and with known answers to match."""
    sections = [stage if each.kind == stage.kind else each for each in unpack(data)]
    at = [each.kind for each in sections].index(Kind.KNOWN_ANSWERS)
    sections[at] = _known_answers(sections[:at], typical_conditions(data))
    return pack(sections)


def _checked(value: Any, form: Any) -> Any:
    """`form` is a type, a tuple of the type of a list's items, or the form of each known key."""
    if isinstance(form, dict):
        return {key: _checked(own, form[key]) for key, own in dict(value).items() if key in form}
    if isinstance(form, tuple):
        return [_checked(each, *form) for each in _checked(value, list)]
    if not isinstance(value, (float, int) if form is float else form):
        raise ValueError
    return _checked(value, dict.fromkeys(value, str)) if isinstance(value, dict) else value


def _parse(engine: Engine, sections: dict[int, bytes]) -> Description:
    text = json.loads(sections[Kind.DESCRIPTION])
    scales = INPUT.iter_unpack(sections[Kind.INPUTS][4:])
    inputs = tuple(
        Input(name, unit, exponent, offset)
        for (name, unit), (_, exponent, offset) in zip(text["inputs"], scales, strict=True)
    )
    classes, period = tuple(text["classes"]), text["period"]
    locations = tuple(map(str, text.get("locations", ())))
    landmarks = tuple(tuple(map(int, each)) for each in text.get("landmarks", ()))
    states = {name: tuple(words) for name, words in dict(text.get("states", {})).items()}
    reading = _checked(text.get("reading", {}), _READING)
    spans = (reading.get("clock_scale", 1), reading.get("options", {}).get("resample", 1))
    if not (
        set(states) <= {each.name for each in inputs}
        and all(words and all(isinstance(word, str) for word in words) for words in states.values())
        and all(len(each) == 3 and 0 <= each[2] < len(classes) for each in landmarks)
        and all(abs(value) <= 2**15 for each in landmarks for value in each)
        and len(locations) in (0, len(classes))
        and len(set(classes) - set(NON_CLASSES.values())) == len(classes) == engine.classes
        and all(isinstance(label, Label) for label in classes)
        and all(isinstance(each.name, str) and isinstance(each.unit, str) for each in inputs)
        and all(each is None or 0 < each < float("inf") for each in (period, *spans))
        and reading.get("clock_scale", 1) <= _LONGEST_TIME_UNIT
    ):
        raise ValueError
    return Description(
        str(text["method"]),
        engine.window,
        inputs[: engine.channels],
        inputs[engine.channels :],
        classes,
        None if engine.healthy == NONE else engine.healthy,
        period,
        dict(text[ARRAY_TRAINING if ARRAY_TRAINING in text else "training"]),
        locations,
        landmarks,
        states,
        reading,
    )


def decode(engine: Engine, name: str) -> Description:
    """The description of a model, once it has given its known answers."""
    if any(stated != computed for stated, computed in engine.known_answers()):
        raise StefdiError(f"{name} cannot be used: {REFUSALS[lib.STEFDI_WRONG_ANSWER]}.")
    sections = dict(unpack(engine.data))
    if Kind.DESCRIPTION not in sections:
        raise StefdiError(
            f"{name} is a flight copy, which has no names in it. Use the file it was exported from."
        )
    try:
        return _parse(engine, sections)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise StefdiError(f"{name} cannot be used: its description is malformed.") from None
