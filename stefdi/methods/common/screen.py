"""The stage before any method's own: it bridges lost samples, and sees power in the dark."""

import struct

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import MAX_COUNT, MID_COUNT, Counts
from stefdi.core.sections import Kind, Section

BRIDGED_SHARE = 8  # one sample in this many may be lost
CYCLES_A_SAMPLE = 14  # on the R3000, with as many lost as may be
CYCLES_A_CHANNEL = 150
# A channel goes with the light if it correlates this well, and keeps under this share in the dark.
LIGHT_CORRELATION = 0.7
DARK_REMAINDER = 0.3
DARK_MARGIN = 2.5  # a multiple of what the channel gives at the edge of the dark
DARK_SIGMAS = 6  # eclipses are long


def max_lost(window: int) -> int:
    """The most samples of one channel's window that are bridged."""
    return window // BRIDGED_SHARE


def bridged(samples: NDArray[np.float64]) -> NDArray[np.float64]:
    """Windows with their lost samples held as the core holds them; NaN stays where it would not.

    A lost start takes the first sample that there is, since there is no model yet to give a value.
    """
    is_lost = ~np.isfinite(samples)
    rows = np.flatnonzero(is_lost.any(axis=(1, 2)))
    rows = rows[is_lost[rows].sum(axis=2).max(axis=1, initial=0) <= max_lost(samples.shape[2])]
    if not len(rows):
        return samples
    first = is_lost[rows].argmin(axis=2)[..., None]
    source = np.maximum.accumulate(
        np.where(is_lost[rows], first, np.arange(samples.shape[2])), axis=2
    )
    samples = samples.copy()
    samples[rows] = np.take_along_axis(samples[rows], source, axis=2)
    return samples


def _dark_limit(means: NDArray[np.float64], light: NDArray[np.float64], dark: float) -> int:
    """The most that a channel's mean can be in the dark, if the light is what drives it."""
    if len(means) < 3 or min(light.std(), means.std()) == 0:
        return MAX_COUNT
    slope, remainder = np.polyfit(light, means, 1)
    if (
        np.corrcoef(light, means)[0, 1] < LIGHT_CORRELATION
        or abs(remainder) > DARK_REMAINDER * means.mean()
    ):
        return MAX_COUNT
    scatter = (means - slope * light - remainder).std()
    return int(
        min(DARK_MARGIN * slope * dark + abs(remainder) + DARK_SIGMAS * scatter + 1, MAX_COUNT)
    )


def screen_section(samples: Counts, light: NDArray[np.float64] | None, dark: float) -> Section:
    """From healthy windows, and their `light` and the edge of the `dark`, from the middle count."""
    body = struct.pack(">H", max_lost(samples.shape[2]))
    for channel in range(samples.shape[1]):
        limit = MAX_COUNT
        if light is not None:
            limit = _dark_limit(samples[:, channel].mean(axis=1) - MID_COUNT, light, dark)
        body += struct.pack(">HH", int(np.median(samples[:, channel, 0])), limit)
    return Section(Kind.SCREEN, body)
