"""Whether a forecaster's targets are a pack, and how its channels become counts."""

from collections.abc import Sequence

import numpy as np

from stefdi.core.engine import MAX_COUNT, Input
from stefdi.methods.common.scaling import condition_input, exponent_for
from stefdi.support.arrays import Floats
from stefdi.telemetry.tables.headers import Header

MIN_CELLS = 3
ALIKE = 0.2  # A cell's level is within this share of its pack's.
LEVEL_SPAN = 0.45  # A steady channel's counts cover at least this share of its level.
SAG = 0.07  # The counts are centred this share under the level, since cells fail low.


def is_pack(headers: Sequence[Header], values: Floats) -> bool:
    """Whether these columns are cells: several, in one unit, and most of them at one level."""
    levels = np.nanmedian(values, axis=0)
    usual = np.median(levels)
    are_alike = (np.abs(levels - usual) <= ALIKE * np.abs(usual)).mean() > 0.6
    return bool(len(headers) >= MIN_CELLS and len({h.unit for h in headers}) == 1 and are_alike)


def covers(channel: Input, limits: Sequence[float]) -> bool:
    """Whether a reading can be beyond each finite one of `limits`, and still have a count."""
    counts = channel.counts(limits)
    return bool((np.isinf(counts) | ((counts > 0) & (counts < MAX_COUNT))).all())


def widened(channel: Input, values: Floats, limits: Sequence[float]) -> Input:
    """Return `channel`, with coarser counts if it must also cover the engineer's `limits`."""
    if covers(channel, limits):
        return channel
    every = [*np.nanpercentile(values, [0, 100]), *filter(np.isfinite, limits)]
    header = Header(channel.name, channel.unit)
    exponent = max(exponent_for(header, 1.15 * np.ptp(every) / MAX_COUNT), channel.exponent)
    return Input(*header, exponent, round((min(every) + max(every)) / 2 / 2.0**exponent))


def level_input(header: Header, values: Floats) -> Input:
    """Choose a channel's counts. They are centred on a steady level, for fine steps, or else on
    zero."""
    low, middle, high = np.nanpercentile(values, [0, 50, 100])
    if 2 * (high - low) >= abs(middle):
        return condition_input(header, np.array([low, high]))
    exponent = exponent_for(header, max(1.5 * (high - low), LEVEL_SPAN * abs(middle)) / MAX_COUNT)
    return Input(*header, exponent, round(((low + high) / 2 - SAG * middle) / 2.0**exponent))
