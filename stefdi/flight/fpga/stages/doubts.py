"""Reasons to name no class (stage/verdict.c), each as one number, of which the greatest stands."""

from enum import IntEnum

from stefdi.core.engine import NONE, lib
from stefdi.flight.fpga.fixed import divide, maximum
from stefdi.flight.fpga.wires import Number, select

SCORE_BITS, CHANNEL_BITS = 16, 8
AT_LIMIT: int = lib.STEFDI_AT_LIMIT
MAX_SCORE: int = lib.STEFDI_MAX_SCORE


class Rank(IntEnum):
    NO_DOUBT = 0
    NOVELTY = 1
    CONDITION = 2
    DARK = 3  # from here up, the window has no scores
    POWER_IN_DARK = 4
    MISSING = 5
    OUT_OF_RANGE = 6
    CUT_SHORT = 7


def doubt(is_so: Number, rank: Rank, score: Number = 0, channel: Number = NONE) -> Number:
    """Within a rank the highest score is the greatest, and then the first channel."""
    return select(is_so, (rank << SCORE_BITS | score) << CHANNEL_BITS | NONE - channel, 0)


def parts_of(number: Number) -> tuple[Number, Number, Number]:
    """A doubt's rank, score and channel."""
    above = number >> CHANNEL_BITS
    return above >> SCORE_BITS, above & MAX_SCORE, NONE - (number & NONE)


def score_of(deviation: Number, limit: Number) -> Number:
    """As `stefdi_score`, for a deviation under 2^24."""
    scale = AT_LIMIT.bit_length() - 1
    return maximum(divide(deviation, maximum(limit, 1), SCORE_BITS, scale), AT_LIMIT)
