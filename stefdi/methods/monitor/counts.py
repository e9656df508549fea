"""Each channel's counts, and the readings and fixed limits that lie within them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import MAX_COUNT, Input
from stefdi.core.monitor_stage import (
    Group,
    Role,
)
from stefdi.errors import require
from stefdi.methods.common.glitches import longest_run
from stefdi.methods.monitor.channels import scale_for
from stefdi.methods.monitor.oddities import Mask
from stefdi.support.arrays import Floats
from stefdi.support.columns import AnyTable, extremes_of, marked_columns, pooled
from stefdi.telemetry.tables.headers import Header

STALE_ROWS = 32  # By default, it takes at least this many rows with no reading to raise an alarm.
# A pack's monitor chips send bursts of error codes. If its history has shown none, it takes this
# many readings out of range to raise an alarm.
PACK_OUT_OF_RANGE_ROWS = 32
FLICKER_CODES = 1.5  # A cell's own move is over this many of its ADC's codes.
GLITCH_WAY = 0.9  # A reading passes for a glitch once it is this share of the way to the nearest.
GLITCH_MARGIN = 2  # A glitch may last this many times as long as the history's, and a row more.
OUT_OF_RANGE_DECAY = 0.25  # The core forgets this much of a glitch with each sound reading.


def sharing_sets(channels: int, groups: Sequence[Group]) -> list[list[int]]:
    """The channels, in the sets that share their counts and their glitches."""
    grouped = {channel for group in groups for channel in group.channels}
    alone = ([channel] for channel in range(channels) if channel not in grouped)
    return [*(list(group.channels) for group in groups), *alone]


def _code_of(values: AnyTable) -> float:
    """The usual step between two neighbouring values that some like channels have shown."""
    gaps = pooled(lambda own: np.diff(np.unique(own[~np.isnan(own)])), values)
    return float(np.median(gaps)) if len(gaps) else 0


def _for_cells(scale: Input, values: AnyTable) -> Input:
    """Halve the counts if a flicker of one code and a move of two could both round to 2 counts."""
    if not 1 < _code_of(values) / 2.0**scale.exponent < FLICKER_CODES:
        return scale
    middle = sum(extremes_of(values)) / 2
    return replace(
        scale, exponent=scale.exponent - 1, offset=round(middle / 2.0 ** (scale.exponent - 1))
    )


def scales_for(
    headers: Sequence[Header], values: AnyTable, limits: Floats, groups: Sequence[Group]
) -> list[Input]:
    scales: dict[int, Input] = {}
    for shared in sharing_sets(len(headers), groups):
        scale = scale_for(headers[shared[0]], values[:, shared], limits[shared])
        # A limit needs its room more than the cells need the finer counts.
        if Group(tuple(shared), True) in groups and np.isinf(limits[shared]).all():
            scale = _for_cells(scale, values[:, shared])
        scales |= {each: replace(scale, name=headers[each].name) for each in shared}
    return [scales[channel] for channel in range(len(headers))]


def within_counts(limits: Floats, scales: Sequence[Input]) -> Floats:
    """The limits, with each that lies beyond its channel's counts drawn in to their end."""
    ends = np.array([scale.values([1, MAX_COUNT - 1]) for scale in scales])
    return np.where(np.isinf(limits), limits, limits.clip(ends[:, :1], ends[:, 1:]))


def set_limits(watch: NDArray[Any], limits: Floats, scale: Input, persistence: int) -> None:
    counts = np.rint(scale.counts(limits))
    require(
        (np.isinf(counts) | ((counts > 0) & (counts < MAX_COUNT))).all(),
        f"The limits of {scale.name!r} are beyond the range of the model given with --like.",
    )
    watch["limits"], watch["persistence"] = counts.clip(0, MAX_COUNT), persistence


def _patience(is_glitch: Mask) -> int:
    """The most that the core's count of glitches reaches over one channel's readings, in rows."""
    counted = np.cumsum(np.where(is_glitch, 1, -OUT_OF_RANGE_DECAY))
    return int(np.ceil((counted - np.minimum.accumulate(counted).clip(max=0)).max(initial=0)))


def set_glitches(
    watches: NDArray[Any],
    shared: list[int],
    values: AnyTable,
    is_glitch: AnyTable,
    counts: AnyTable,
    scale: Input,
) -> None:
    """Set the valid range of the `shared` channels, and how long they may be outside it.

    Only what is as far out as the history's glitches passes for one, and only while it is as brief.
    A value that was a glitch in one sibling is a glitch in all, unless another really reached it.
    """
    is_cell = watches["role"][shared[0]] == Role.CELL
    watches["out_of_range_rows"][shared] = PACK_OUT_OF_RANGE_ROWS if is_cell else 1
    if not (odd := [shared[at] for at in marked_columns(is_glitch[:, shared])]):
        return
    glitches = scale.counts(np.concatenate([values[:, each][is_glitch[:, each]] for each in odd]))
    low, high = extremes_of(counts[:, shared])
    below, above = (
        glitches[glitches < low].max(initial=-np.inf),
        glitches[glitches > high].min(initial=np.inf),
    )
    valid = low + GLITCH_WAY * (below - low), high + GLITCH_WAY * (above - high)
    watches["valid"][shared] = np.clip(valid, 0, MAX_COUNT)
    rows = max(_patience(is_glitch[:, each][np.isfinite(values[:, each])]) for each in odd)
    watches["out_of_range_rows"][shared] = min(GLITCH_MARGIN * (rows + 1), 255)


def stale_rows_for(is_lost: Mask) -> int:
    """How many rows with no reading are an alarm: twice the history's longest dropout."""
    return min(max(2 * longest_run(is_lost), STALE_ROWS), MAX_COUNT)


def flicker_of(counts: AnyTable) -> int:
    """The most counts by which a resting cell moves, as its ADC flickers between two codes.

    A code is seldom a whole number of counts, so rounding makes some flickers a count longer.
    """
    code = int(_code_of(counts))
    return min(max(int(FLICKER_CODES * code), code + 1), MAX_COUNT)
