"""Confirming a network's diagnoses over time, by a CUSUM of each window's log-odds of a fault.

The core's rule takes windows' errors to be independent. A device's sensors keep their gains, so
here the same small error comes all day, and each window must first pay an allowance.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

# In bits. Chosen on simulated fleets, of other seeds than those in docs/results/fleet.md.
ALLOWANCE = 3.0  # over the odds that a healthy device's gains give it, in 999 cases of 1,000
MAX_WINDOW = 4.0  # One window adds at most this, so it cannot confirm alone however sure it is.
THRESHOLD = 6.0
CLAMP = 8.0  # The sum stops here, so that two healthy windows clear a fault of any age.
VOTE_MEMORY = 0.7  # Votes fade this fast, so that a fault's kind changes in two windows.
NOTHING = -1


def state_type(states: int) -> np.dtype:
    """`confirmed` counts from 1, so that a fresh state is all zeros."""
    return np.dtype([("cusum", "<f8"), ("confirmed", "<i8"), ("votes", "<f8", (states,))])


def confirm(
    evidence: NDArray[np.void],
    devices: NDArray[np.integer],
    said: NDArray[np.integer],
    confidence: NDArray[np.float64],
    fault_probability: NDArray[np.float64],
    healthy: int | None,
) -> NDArray[np.int64]:
    """The state that is confirmed after each window, or `NOTHING`. `evidence` is updated.

    The windows are in order of device, and then of time. One that `said` `NOTHING` changes nothing.
    """
    with np.errstate(divide="ignore"):
        bits = np.log2(fault_probability) - np.log2(1 - fault_probability)
    steps = np.clip(bits - ALLOWANCE, -MAX_WINDOW, MAX_WINDOW)
    confirmed = np.empty(len(devices), np.int64)
    for turn in _turns(devices):
        rows = turn[said[turn] != NOTHING]
        own = evidence[devices[rows]]
        is_healthy = said[rows] == healthy
        own["cusum"] = np.clip(own["cusum"] + steps[rows], 0, CLAMP)
        own["votes"] *= VOTE_MEMORY
        own["votes"][np.arange(len(rows)), said[rows]] += confidence[rows] * ~is_healthy
        is_faulty = (own["cusum"] >= THRESHOLD) & ~is_healthy
        is_clear = (own["cusum"] == 0) & is_healthy
        own["confirmed"][is_faulty] = 1 + own["votes"][is_faulty].argmax(axis=1)
        own["confirmed"][is_clear] = 1 + said[rows][is_clear]
        evidence[devices[rows]] = own
        confirmed[turn] = evidence["confirmed"][devices[turn]] - 1
    return confirmed


def _turns(devices: NDArray[np.integer]) -> Sequence[NDArray[np.int64]]:
    """Every device's first row, then every second one, and so on."""
    rows = np.arange(len(devices))
    heads = np.where(np.diff(devices, prepend=-1) != 0, rows, 0)
    ranks = rows - np.maximum.accumulate(heads)
    return np.split(np.argsort(ranks, kind="stable"), np.cumsum(np.bincount(ranks))[:-1])
