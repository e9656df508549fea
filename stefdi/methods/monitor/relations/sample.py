"""The few rows of a history on which relations are sought."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from stefdi.methods.monitor.relations.history import History, remembered
from stefdi.support.arrays import Integers

SAMPLE_ROWS = 4000  # The search fits this many rows, and a share of those of each rare state.
STATE_ROWS = 200


def _fit_rows(history: History, channel: int) -> Integers:
    """The rows in which a channel was read. If enough are left, it drops those near a change of a
    flag, and then those that lack another channel."""
    rows = history.readings(channel)
    for is_fit in (~history.is_at_edge, history.is_whole):
        if (own := is_fit[rows]).sum() >= min(len(rows), SAMPLE_ROWS) / 2:
            rows = rows[own]
    return rows


def _sample(history: History, rows: Integers) -> Integers:
    """A random choice of these rows, with more of each rare state, in order of time."""
    rng = np.random.default_rng(0)
    chosen = [rng.permutation(rows)[:SAMPLE_ROWS]]
    for context, states in enumerate(history.states):
        held = history.held(context, rows) if states else None
        for state in states:
            own = rows[held == state]
            if len(own) * SAMPLE_ROWS < STATE_ROWS * len(rows):
                chosen.append(rng.permutation(own)[:STATE_ROWS])
    return np.unique(np.concatenate(chosen))


def _noise(history: History, channel: int) -> float:
    """The deviation of its sensor, which is about the mean size of its lesser steps."""
    steps = np.abs(np.diff(history.counts(channel, history.readings(channel))))
    return float(steps.clip(0, np.quantile(steps, 0.9)).mean())


def _level(history: History, channel: int) -> float:
    """Its mean size, in its unit."""
    return float(np.nanmean(np.abs(history.scales[channel].values(history.counts(channel)))))


class Sample(History):
    """A history cut down to the rows that are sampled for some `targets`, and numbered anew.

    So the search does not read the whole history again for each fit. The means, the noise, the
    level and all that describes a channel are still those of the whole. Its rows are not
    neighbours in time, so it has no ticks, and cannot give the term for a step.
    """

    def __init__(self, whole: History, targets: Sequence[int]) -> None:
        vars(self).update(vars(whole))
        # These go by the whole history's row numbers, and so would be wrong here.
        del self.ticks, self.is_vouched, self.is_at_edge, self.is_whole
        samples, last, sample = {}, None, np.empty(0, np.int64)
        for target in targets:
            own = _fit_rows(whole, target)
            # Most channels are read in the same rows, and so share a sample.
            if last is None or not np.array_equal(own, last):
                last, sample = own, _sample(whole, own)
            samples[target] = sample
        rows = np.unique(np.concatenate([sample, *samples.values()]))
        self.rows_of = {target: np.searchsorted(rows, own) for target, own in samples.items()}
        self.noise, self.level = cache(partial(_noise, whole)), cache(partial(_level, whole))
        self._in_run = whole._in_run[rows]
        self._held = cache(lambda channel: whole._held(channel)[rows])
        self._counts = remembered(lambda channel: whole._counts(channel)[rows], 2 * len(rows))
        self._mean = remembered(lambda channel: whole._mean(channel)[rows], 8 * len(rows))
