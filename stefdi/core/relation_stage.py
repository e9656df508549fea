"""The section of a monitor's relations. See docs/model-file.md."""

import struct
import zlib
from dataclasses import dataclass
from typing import NamedTuple

from stefdi.core.engine import MAX_COUNT, Engine
from stefdi.core.modelfile import stages_of
from stefdi.core.sections import Kind, Section

# The constants below must equal those of the relations in C.
RELATION_TEST = 12  # This stands for a test in the cause of an alarm that a relation has raised.
MAX_RELATIONS = 4  # One channel has at most this many, whose conditions exclude each other.
MAX_STATE = 15  # A flag or a mode has no unit, and its values are whole numbers up to this.
MAX_TERMS = 24
MAX_CONDITIONS = 6
RESIDUAL_ONE = 512  # A residual at the tolerance of its short mean is scaled to this.
RESIDUAL_REACH = 4  # A row counts for at most this many tolerances.
SHORT_ROWS, LONG_ROWS, NOISE_ROWS = 16, 128, 64
WARM_UP_ROWS = 64  # After a gap, a channel's short mean needs this many rows to catch up.
FRACTION = 16  # A constant and a tolerance are stored in sixteenths of a count.
MAX_TOLERANCE = (2**16 - 1) / FRACTION
LINEAR_ONE, PRODUCT_ONE = 2**14, 2**28  # These are a coefficient of 1, as it is stored.
NO_OTHER, SHORT_MEAN, STEP = 255, 254, 253
IS_CONTEXT, IS_CURRENT, IS_SUPPLY, FOLLOWS_OWN_PAST, IS_MODE, IS_GAUGE = 1, 2, 4, 8, 16, 32
HOLDS_IN_ANY_MODE, IS_COMMANDED, TAKES_MEANS = 1, 2, 4
HIDES_IN_DARK, DARK_TOLERANCES = 8, 2

_ENTRY = struct.Struct(">HBBBBHHH")
_RELATION = struct.Struct(">BBBiHHH")
_CONDITION = struct.Struct(">BHH")
_TERM = struct.Struct(">BBi")


class Term(NamedTuple):
    """A channel, its short mean, its last step, or its product with another.

    A count is taken less `MID_COUNT`.
    """

    channel: int
    other: int = NO_OTHER

    @property
    def channels(self) -> tuple[int, ...]:
        return (self.channel,) if self.other >= STEP else (self.channel, self.other)

    @property
    def one(self) -> int:
        return LINEAR_ONE if self.other >= STEP else PRODUCT_ONE


class Condition(NamedTuple):
    """The channel's count is from `low` to `high`."""

    channel: int
    low: int
    high: int


@dataclass(frozen=True)
class Relation:
    """A channel's count is the constant plus each term times its coefficient."""

    conditions: tuple[Condition, ...]
    terms: dict[Term, float]
    constant: float
    tolerance: float  # of the residual's short mean, in counts
    long_tolerance: float
    proof_rows: int
    flags: int = 0

    @property
    def inputs(self) -> set[int]:
        return {channel for term in self.terms for channel in term.channels}

    def __bytes__(self) -> bytes:
        takes_means = any(term.other == SHORT_MEAN for term in self.terms)
        header = _RELATION.pack(
            len(self.conditions),
            len(self.terms),
            self.flags | TAKES_MEANS * takes_means,
            (round(FRACTION * self.constant) + 2**31) % 2**32 - 2**31,  # The core's sum wraps too.
            round(FRACTION * self.tolerance),
            max(round(RESIDUAL_ONE * self.long_tolerance / self.tolerance), 1),
            self.proof_rows,
        )
        terms = (_TERM.pack(*term, round(size * term.one)) for term, size in self.terms.items())
        return b"".join([header, *(_CONDITION.pack(*each) for each in self.conditions), *terms])

    @classmethod
    def read(cls, body: bytes, at: int) -> tuple["Relation", int]:
        """The relation that starts `at`, and where the next does."""
        conditions, terms, flags, constant, tolerance, long, rows = _RELATION.unpack_from(body, at)
        middle = at + _RELATION.size + conditions * _CONDITION.size
        end = middle + terms * _TERM.size
        stored = {Term(*each): size for *each, size in _TERM.iter_unpack(body[middle:end])}
        relation = cls(
            tuple(map(Condition._make, _CONDITION.iter_unpack(body[at + _RELATION.size : middle]))),
            {term: size / term.one for term, size in stored.items()},
            constant / FRACTION,
            tolerance / FRACTION,
            tolerance / FRACTION * long / RESIDUAL_ONE,
            rows,
            flags,
        )
        return relation, end


class Entry(NamedTuple):
    """All that the section has of one channel."""

    relations: tuple[Relation, ...] = ()
    part: int = 0
    flags: int = 0
    noise: int = (
        MAX_COUNT  # the bound on its residuals' mean size, where a tolerance is RESIDUAL_ONE
    )
    # An alarm with a reading in this range may be the doing of an unseen season.
    novel_low: int = MAX_COUNT
    novel_high: int = 0

    @property
    def tag(self) -> int:
        """It stays the same if retraining only moves the conditions' levels."""
        sides = [(c.channel, c.low > 0) for each in self.relations for c in each.conditions]
        return (
            zlib.crc32(bytes([len(self.relations), *(n for side in sides for n in side)])) % 255 + 1
        )


@dataclass(frozen=True)
class RelationStage:
    entries: list[Entry]

    def section(self) -> Section:
        entries, relations = b"", b""
        for entry in self.entries:
            start = len(self.entries) * _ENTRY.size + len(relations)
            count = 0 if entry.flags & FOLLOWS_OWN_PAST else len(entry.relations)
            entries += _ENTRY.pack(start, count, entry.tag, *entry[1:])
            relations += b"".join(map(bytes, entry.relations))
        return Section(Kind.RELATIONS, entries + relations)

    @classmethod
    def of(cls, engine: Engine) -> "RelationStage":
        """Read the stage of a monitor that the core has accepted. With none, it has no entries."""
        body = dict(stages_of(engine.data)).get(Kind.RELATIONS, b"")
        entries = []
        for at, count, _, *rest in _ENTRY.iter_unpack(body[: engine.channels * _ENTRY.size]):
            entry, relations = Entry((), *rest), []
            for _ in range(1 if entry.flags & FOLLOWS_OWN_PAST else count):
                relation, at = Relation.read(body, at)
                relations.append(relation)
            entries.append(entry._replace(relations=tuple(relations)))
        return cls(entries)
