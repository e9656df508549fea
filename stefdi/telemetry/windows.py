"""Cutting each run's rows into windows, so that a gap or a bad sample spoils only its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import Input
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.conditions import condition_means

NO_LABEL = -1
LONGEST_GAP = 100  # the windows inside a longer gap get no row; their numbers are skipped
BATCH_VALUES = 2_000_000
RATE_TOLERANCE = 0.03


@dataclass(frozen=True)
class Windows:
    run: Integers  # into the reader's runs
    index: Integers  # within the run
    label: Integers  # into the reader's labels; NO_LABEL if missing or mixed
    samples: Floats  # cases x channels x time; NaN where missing
    conditions: Floats  # cases x conditions
    # The first sample's time in periods. It counts from the run's start if the rows have no times.
    time: Floats

    def __len__(self) -> int:
        return len(self.run)

    @property
    def is_whole(self) -> NDArray[np.bool_]:
        has_conditions = np.isfinite(self.conditions).all(axis=1)
        return np.asarray(np.isfinite(self.samples).all(axis=(1, 2)) & has_conditions)

    def subset(self, rows: NDArray[Any]) -> "Windows":
        return Windows(*(getattr(self, entry.name)[rows] for entry in fields(self)))

    @staticmethod
    def join(parts: Sequence["Windows"]) -> "Windows":
        names = [entry.name for entry in fields(Windows)]
        return Windows(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


@dataclass
class Losses:
    """What did not make it into a whole window."""

    tail_rows: int = 0
    tail_runs: int = 0
    repeated_rows: int = 0
    gaps: int = 0
    skipped_windows: int = 0


@dataclass
class Run:
    """One run's rows since its last finished window."""

    number: int
    slots: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    rows: Floats | None = None
    last_slot: int = -1
    last_time: float | None = None
    next_window: int = 0
    first_slot: int = 0  # not 0 for a sibling that begins before or after the first one read
    start: float = 0  # the time of the last window that had a row, less its slot


class Cutter:
    """A row is the channels, the conditions, the label's number and the time in periods.

    `scales` are those of the model's conditions, if there is a model.
    """

    def __init__(self, window: int, channels: int, scales: Sequence[Input] = ()) -> None:
        self.window, self.channels, self.scales = window, channels, scales
        self.losses = Losses()

    def add(self, run: Run, slots: Integers, rows: Floats, hold_last: bool) -> Iterator[Windows]:
        """`rows` is values x rows. `hold_last` keeps a full window, in case a row repeats."""
        run.last_slot = int(slots[-1])
        if run.rows is not None:
            slots, rows = np.concatenate([run.slots, slots]), np.hstack([run.rows, rows])
        first = np.searchsorted(slots, run.next_window * self.window)
        if run.rows is None:  # a sibling's rows from before its first window
            self.losses.tail_rows += int(first)
            self.losses.tail_runs += int(first > 0)
        else:
            self.losses.repeated_rows += int(first)
        finished = (run.last_slot + (not hold_last)) // self.window
        end = max(np.searchsorted(slots, finished * self.window), first)
        run.slots, run.rows = slots[end:].copy(), rows[:, end:].copy()
        if finished > run.next_window:
            yield from self._cut(run, slots[first:end], rows[:, first:end], finished)

    def finish(self, run: Run) -> Iterator[Windows]:
        if run.rows is None or not len(run.slots):
            return
        if (run.last_slot + 1) % self.window == 0:
            yield from self._cut(run, run.slots, run.rows, run.next_window + 1)
        else:
            self.losses.tail_rows += len(run.slots)
            self.losses.tail_runs += 1

    def _cut(self, run: Run, slots: Integers, rows: Floats, finished: int) -> Iterator[Windows]:
        first, run.next_window = run.next_window, finished
        if len(slots) == (finished - first) * self.window and (np.diff(slots) == 1).all():
            yield self._windows(run, np.arange(first, finished), rows)
            return
        slots, rows = self._without_repeats(slots, rows)
        numbers = self._numbers(np.unique(slots // self.window), first, finished)
        step = max(BATCH_VALUES // (len(rows) * self.window), 1)
        for at in range(0, len(numbers), step):
            some = numbers[at : at + step]
            start, end = np.searchsorted(
                slots, [some[0] * self.window, (some[-1] + 1) * self.window]
            )
            number, place = np.divmod(slots[start:end], self.window)
            grid = np.full((len(rows), len(some) * self.window), np.nan)
            grid[:, np.searchsorted(some, number) * self.window + place] = rows[:, start:end]
            yield self._windows(run, some, grid)

    def _without_repeats(self, slots: Integers, rows: Floats) -> tuple[Integers, Floats]:
        """A row written twice counts once. Two different rows for one instant leave it unknown."""
        is_first = np.diff(slots, prepend=slots[:1] - 1) != 0
        self.losses.repeated_rows += int((~is_first).sum())
        repeats = np.flatnonzero(~is_first)
        differs = (rows[: self.channels, repeats] != rows[: self.channels, repeats - 1]).any(axis=0)
        kept = rows[:, is_first]
        kept[: self.channels, np.cumsum(is_first)[repeats[differs]] - 1] = np.nan
        return slots[is_first], kept

    def _numbers(self, seen: Integers, first: int, finished: int) -> Integers:
        """The windows that have rows, and those in the short gaps between them."""
        bounds = np.concatenate([[first - 1], seen, [finished]])
        empty = np.diff(bounds) - 1
        self.losses.skipped_windows += int(empty[empty > LONGEST_GAP].sum())
        short = np.flatnonzero((empty > 0) & (empty <= LONGEST_GAP))
        return np.sort(
            np.concatenate([seen, *(np.arange(bounds[i] + 1, bounds[i + 1]) for i in short)])
        )

    def _windows(self, run: Run, numbers: Integers, rows: Floats) -> Windows:
        grid = rows.reshape(len(rows), len(numbers), self.window)
        samples = grid[: self.channels].transpose(1, 0, 2).copy()
        # Steps that each round to one period may still add up to the wrong rate.
        drift = np.abs(grid[-1, :, -1] - grid[-1, :, 0] - (self.window - 1))
        samples[drift > max(2 * RATE_TOLERANCE * self.window, 1)] = np.nan

        conditions = condition_means(grid[self.channels : -2].transpose(1, 0, 2), self.scales)
        low, high = np.fmin.reduce(grid[-2], axis=1), np.fmax.reduce(grid[-2], axis=1)
        labels = np.where(low == high, low, NO_LABEL).astype(np.int64)
        times = self._times(run, numbers, grid[-1])
        return Windows(
            np.full(len(numbers), run.number), numbers, labels, samples, conditions, times
        )

    def _times(self, run: Run, numbers: Integers, grid: Floats) -> Floats:
        """By each window's first row. An empty window goes by the last that had one."""
        place = np.isnan(grid).argmin(axis=1) if np.isnan(grid[:, 0]).any() else 0
        starts = np.append(
            run.start, grid[np.arange(len(grid)), place] - place - numbers * self.window
        )
        starts = starts[
            np.maximum.accumulate(np.where(np.isnan(starts), 0, np.arange(len(starts))))
        ]
        run.start = float(starts[-1])
        return np.asarray(starts[1:] + numbers * self.window)
