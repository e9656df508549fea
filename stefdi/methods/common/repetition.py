"""The length after which a signal repeats, such as an orbit or a sweep."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal import find_peaks

from stefdi.support.arrays import Floats

# A signal has a cycle if its autocorrelation, which is 1 at most, rises by this much to a peak.
CYCLE_PROMINENCE = 0.5
AS_ALIKE = 0.8  # Multiples of a cycle peak too, so it is the first peak this near the highest.
MIN_CYCLES = 3  # The signal must hold this many cycles.


def cycle_of(away: Floats) -> int:
    """The first lag at which the signal repeats about as well as at any, or 0 if it does not.

    `away` is the signal less its mean.
    """
    lags = np.arange(len(away) // 2)
    # With this much padding, none of those lags wraps around.
    size = next_fast_len(len(away) + len(lags), real=True)
    alike = irfft(np.abs(rfft(away, size)) ** 2, size)[: len(lags)] / (len(away) - lags)
    peaks, found = find_peaks(alike, prominence=CYCLE_PROMINENCE * alike[0])
    heights = found["prominences"]
    peaks = peaks[
        (heights >= AS_ALIKE * heights.max(initial=0)) & (MIN_CYCLES * peaks <= len(away))
    ]
    return int(peaks[0]) if len(peaks) else 0
