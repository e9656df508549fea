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
from stefdi.methods.monitor.channels import Plausible, scale_for
from stefdi.support.arrays import Floats
from stefdi.telemetry.tables.headers import Header

# In a pack, or where the history has glitches, it takes at least this many readings out of range to
# raise an alarm.
OUT_OF_RANGE_ROWS = 32


def sharing_sets(channels: int, groups: Sequence[Group]) -> list[list[int]]:
    """The channels, in the sets that share their counts and their glitches."""
    grouped = {channel for group in groups for channel in group.channels}
    alone = ([channel] for channel in range(channels) if channel not in grouped)
    return [*(list(group.channels) for group in groups), *alone]


def scales_for(
    headers: Sequence[Header], values: Floats, limits: Floats, groups: Sequence[Group]
) -> list[Input]:
    scales: dict[int, Input] = {}
    for shared in sharing_sets(len(headers), groups):
        scale = scale_for(headers[shared[0]], values[:, shared], limits[shared])
        scales |= {each: replace(scale, name=headers[each].name) for each in shared}
    return [scales[channel] for channel in range(len(headers))]


def set_limits(watch: NDArray[Any], limits: Floats, scale: Input, persistence: int) -> None:
    counts = np.rint(scale.counts(limits))
    require(
        (np.isinf(counts) | ((counts > 0) & (counts < MAX_COUNT))).all(),
        f"The limits of {scale.name!r} are beyond the range of the model given with --like.",
    )
    watch["limits"], watch["persistence"] = counts.clip(0, MAX_COUNT), persistence


def set_glitches(
    watches: NDArray[Any],
    shared: list[int],
    found: Sequence[Plausible],
    counts: Floats,
    scale: Input,
) -> None:
    """Set the valid range of the `shared` channels, and how long they may be outside it.

    A value that was a glitch in one sibling is a glitch in all, unless another really reached it.
    """
    lows, highs, lengths = zip(*(found[channel] for channel in shared), strict=True)
    low, high = scale.counts([max(lows), min(highs)])
    valid = min(low, np.nanmin(counts[:, shared])), max(high, np.nanmax(counts[:, shared]))
    watches["valid"][shared] = np.clip(valid, 0, MAX_COUNT)
    if max(lengths) or watches["role"][shared[0]] == Role.CELL:
        watches["out_of_range_rows"][shared] = max(2 * max(lengths), OUT_OF_RANGE_ROWS)
