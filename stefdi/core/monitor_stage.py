"""The monitor's section. See docs/model-file.md."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import MAX_COUNT, MID_COUNT, MISSING, Engine, lib
from stefdi.core.modelfile import Description, stages_of
from stefdi.core.sections import Kind, Section

REASONS = (
    "healthy",
    "no reading",
    "stuck",
    "quiet",
    "noisy",
    "jump",
    "dwell",
    "high",
    "low",
    "above siblings",
    "below siblings",
    "out of range",
    "yellow high",
    "yellow low",
    "red high",
    "red low",
)
TESTS: int = lib.STEFDI_TESTS
SIBLINGS, SWING, ACTIVITY, ROUGHNESS, LONG_MEAN, SHORT_MEAN = range(6)
LEVEL, STUCK, DWELL, STEP, SPIKE = range(6, TESTS)
LOW, HIGH = range(2)  # a test's sides
MAX_LIMIT_PERSISTENCE: int = lib.STEFDI_MAX_LIMIT_PERSISTENCE

# The constants below must equal those of the monitor in C.
ZONES = 5  # A watch's range has up to three levels that it stays at, and the gaps between them.
MIN_SIBLINGS = 3
ACTIVITY_ONE = 16  # Activity and roughness are in sixteenths of a count.
PATTERN_ONE = SHARE_ONE = 64
RUN_BOUND = 16384  # A run adds its zone's rate with each row, and is too long once it passes this.
# The time constants of the exponential means, in rows.
SHORT_ROWS, LONG_ROWS, ACTIVITY_ROWS, APART_ROWS = 16, 128, 64, 256
MIN_MARGIN = 2  # A margin is at least this many counts, so that its gain fits 15 bits.
ADAPTATION_ROWS = 1024  # The core adapts a watch's bounds after this many rows with no alarm.
CYCLE_ROWS = 64  # A watch's cycle is stored in units of this many rows.
MAX_STRIDE = 4  # After a gap of more than this many usual spacings, there is no step to measure.
WINDOW = 8  # A monitor has no window. This is the length of its known answers.

# One side of one test. `quiet_peak` is how far the measure went in the history's quietest period.
_SIDE = [("bound", ">i2"), ("margin", ">u2"), ("gain", ">u2"), ("quiet_peak", ">i2")]
WATCH = np.dtype(
    [
        ("role", "u1"),
        ("spacing", "u1"),
        ("pattern", "i1"),
        ("valid", ">u2", 2),
        ("stale_rows", ">u2"),
        ("out_of_range_rows", "u1"),
        ("memory", ">u2"),
        ("mean", ">i2"),
        ("activity", ">i2"),
        ("roughness", ">i2"),
        ("swing", ">i2"),
        ("spike_reach", ">u2"),
        ("apart", ">i2"),
        ("rest", ">i2"),
        ("cuts", ">u2", ZONES - 1),
        ("rates", ">u2", (ZONES, 2)),
        ("limits", ">i2", 4),
        ("persistence", ">i2"),
        ("tests", _SIDE, (TESTS, 2)),
    ]
)
_GROUP = struct.Struct(">BHHHB")


def per_count(test: int) -> int:
    """How many of a test's measure make one ADC count of its channel."""
    return ACTIVITY_ONE if test in (ACTIVITY, ROUGHNESS) else 1


class Role(IntEnum):
    ALONE = 0
    CELL = 1
    SIBLING = 2
    RELATED = 3


class Group(NamedTuple):
    """Channels that are each other's reference. The numbers are stored as they are here."""

    channels: tuple[int, ...]
    is_pack: bool
    # A pack's widest healthy spread; for other siblings, the most that one row counts.
    reach: int = MAX_COUNT
    norm: int = 0  # the sum of the pattern's squares over `PATTERN_ONE`, or 0 with no pattern
    flicker_step: int = 0  # A larger step is a cell's own move, and not its ADC's flicker.
    share: int = 0  # the cells' extra slack, in 64ths of the pack's distance from its mean


def set_test(watch: NDArray[Any], test: int, side: int, bound: float, margin: float) -> None:
    """Set one side of a test, in the measure's counts. A bound beyond their range never alarms."""
    held = int(np.clip(round(margin), MIN_MARGIN, MAX_COUNT))
    rounded = np.ceil(bound) if side == HIGH else np.floor(bound)
    gain = min(round(2**16 / held), MAX_COUNT)
    own = watch["tests"][test, side]
    own["bound"], own["margin"], own["gain"] = np.clip(rounded, -MAX_COUNT, MAX_COUNT), held, gain


def blank_watches(count: int) -> NDArray[Any]:
    """Lone watches that measure, with runs in rows, but never alarm."""
    watches = np.zeros(count, WATCH)
    watches["role"], watches["mean"], watches["rest"] = Role.ALONE, MID_COUNT, MISSING
    watches["valid"], watches["limits"] = (0, MAX_COUNT), (0, 0, MAX_COUNT, MAX_COUNT)
    watches["cuts"], watches["memory"] = MAX_COUNT + 1, 2**16 - 1
    watches["rates"] = watches["persistence"] = watches["out_of_range_rows"] = 1
    watches["tests"]["bound"] = -MAX_COUNT - 1, MAX_COUNT
    watches["tests"]["quiet_peak"] = MAX_COUNT, -MAX_COUNT - 1
    watches["tests"]["margin"], watches["tests"]["gain"] = MIN_MARGIN, MAX_COUNT
    return watches


@dataclass(frozen=True)
class MonitorStage:
    watches: NDArray[Any]  # a `WATCH` record for each channel, and then for each pack
    groups: list[Group]  # the packs first

    @property
    def packs(self) -> list[Group]:
        return [group for group in self.groups if group.is_pack]

    @property
    def longest_cycle(self) -> int:
        """In rows, or 0 if no watch has a cycle. A cell keeps its pattern in the cycle's byte."""
        cycles = self.watches["pattern"][self.watches["role"] != Role.CELL].view(np.uint8)
        return CYCLE_ROWS * int(cycles.max(initial=0))

    def section(self) -> Section:
        groups = (
            _GROUP.pack(len(group.channels), *group[2:]) + bytes(group.channels)
            for group in self.groups
        )
        header = bytes([len(self.packs), len(self.groups)])
        return Section(Kind.MONITOR, header + self.watches.tobytes() + b"".join(groups))

    @classmethod
    def of(cls, engine: Engine) -> "MonitorStage":
        """Read the stage of a model that the core has accepted as a monitor."""
        body = stages_of(engine.data)[0].body
        packs, count = body[:2]
        watches = np.frombuffer(body, WATCH, engine.channels + packs, 2)
        at, groups = 2 + watches.nbytes, []
        for index in range(count):
            size, *numbers = _GROUP.unpack_from(body, at)
            at += _GROUP.size + size
            groups.append(Group(tuple(body[at - size : at]), index < packs, *numbers))
        return cls(watches, groups)


def _shared_start(texts: list[str]) -> str:
    size = 0
    while size < len(texts[0]) and all(text.startswith(texts[0][: size + 1]) for text in texts):
        size += 1
    return texts[0][:size]


def group_name(group: Group, description: Description) -> str:
    """What its channels' names share, with a star for the rest."""
    names = [description.channels[channel].name for channel in group.channels]
    start = _shared_start(names)
    return f"{start}*{_shared_start([name[len(start) :][::-1] for name in names])[::-1]}"


def monitor_watch_names(engine: Engine, description: Description) -> list[str]:
    """The channels, and then the packs."""
    names = [channel.name for channel in description.channels]
    for number, pack in enumerate(MonitorStage.of(engine).packs, 1):
        name = f"pack {group_name(pack, description)}"
        names.append(f"{name} {number}" if name in names else name)
    return names
