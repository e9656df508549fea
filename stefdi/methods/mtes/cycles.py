"""Upper bounds on each stage's R3000 cycles in the flight build, for any samples.

They are counted from the compiled loops. Tests hold each above the emulator's count.
"""

from stefdi.core.filter_stages import LEVEL, Filter, Statistic
from stefdi.core.shapelet_stages import Shapelet

CONTRAST = 85
LINEAR_CLASS = 50
_POOLED_PLACE = {
    Statistic.COUNT_ABOVE: 3.5,
    Statistic.SUM: 4,
    Statistic.DEVIATION: 7,
    Statistic.HIGHEST: 9,
    Statistic.LOWEST: 9,
}


def fixed(channels: int, conditions: int, classes: int) -> int:
    """The call, the conditions, the novelty bounds, the calibration and the evidence."""
    return 1200 + 300 * channels + 150 * conditions + (250 + LINEAR_CLASS) * classes


def shortening(window: int, block_shift: int) -> float:
    if block_shift == 0:
        return 200 + 7 * window
    return 200 + 4 * window + 8 * (window >> block_shift) + 2**block_shift


def halving(points: int) -> int:
    """All the way down."""
    return 8 * points + 14 * points.bit_length()


def responding(each: Filter) -> float:
    return 50 + 6 * each.places if each.taps == LEVEL else 120 + 9.5 * each.places


def pooling(statistic: Statistic, places: int) -> float:
    return 44 + places * _POOLED_PLACE[statistic]


def sliding(shapelet: Shapelet, window: int) -> float:
    """For one that goes by shape or by value."""
    length = len(shapelet.points)
    places = (window >> shapelet.block_shift) - length + 1
    return 200 + 7 * length + places * (55 + 13 * length)


def linear_input(classes: int) -> int:
    return 30 + 18 * classes
