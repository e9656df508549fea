"""Telemetry row by row, for monitors and forecasts, which keep every row and cut no windows."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.errors import require
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.columns.states import Vocabulary, in_order
from stefdi.telemetry.runs import MAX_LOADED_VALUES, RunReader
from stefdi.telemetry.sources import reading

SORTED_AT_ONCE = 8  # Sorting more channels at a time is faster, but copies more of them.


@dataclass(frozen=True)
class Rows:
    """Run by run, and within each in order of time."""

    run: Integers  # into the reader's runs
    place: Integers  # the row's number among all that were read
    label: Integers  # into the reader's labels, or NO_LABEL
    time: Floats  # seconds; NaN if the table has no time
    step: Floats  # whole periods since the row before: 1, more after a gap, 0 if it came early
    values: Floats  # rows x channels; NaN where missing

    def __len__(self) -> int:
        return len(self.run)

    def subset(self, rows: NDArray[Any] | slice) -> "Rows":
        return Rows(*(getattr(self, entry.name)[rows] for entry in fields(self)))

    @property
    def starts_run(self) -> NDArray[np.bool_]:
        return np.asarray(np.diff(self.run, prepend=-1) != 0)

    @property
    def in_run(self) -> Integers:
        """Each row's number within its run."""
        numbers = np.arange(len(self))
        return np.asarray(numbers - np.maximum.accumulate(numbers * self.starts_run))

    @property
    def stretch(self) -> Integers:
        """A number that rows share if no gap, early row or change of run lies between them."""
        return np.cumsum((self.step != 1) | self.starts_run)

    def pairs(self, delay: int) -> Integers:
        """The rows that have another `delay` periods later, in the same stretch."""
        stretch = self.stretch
        return np.flatnonzero(stretch[delay:] == stretch[: max(len(self) - delay, 0)])

    def slots(self, window: int) -> Integers:
        """Each row's place on an even grid, on which no gap need be longer than a `window`."""
        steps = np.where(self.starts_run, window, self.step.clip(1, window))
        return np.asarray(np.cumsum(steps.astype(np.int64)) - 1)


class RowReader(RunReader):
    gives_account = False  # `train` asks for one; an estimator must not warn of clean data
    is_marked: NDArray[
        np.bool_
    ]  # for each row that `load` gave, whether it is marked as an anomaly

    def load(self) -> Rows:
        """Every row, in memory that holds the values just once."""
        parts, values = [], np.empty((0, 0))
        for source in self._sources:
            first = self.rows
            with reading(source.table.name):
                for run, rows, is_marked, times, steps, places, _ in self._pieces(source):
                    shape = len(values) + len(places), len(rows) - 2
                    require(
                        shape[0] * len(rows) <= MAX_LOADED_VALUES,
                        f"At most {MAX_LOADED_VALUES:,} samples can be loaded.",
                    )
                    # The system grows a large array by moving its pages, and copies nothing.
                    values.resize(shape, refcheck=False)
                    values[-len(places) :] = rows[:-2].T
                    untimed = np.full(len(places), np.nan)
                    timing = (untimed, untimed) if times is None else (times, steps)
                    own = np.full(len(places), run.number), first + places, rows[-2].astype(int)
                    parts.append((*own, *timing, is_marked))
        require(parts, "There are no rows.")
        columns = [np.concatenate(each) for each in zip(*parts, strict=True)]
        if (np.diff(columns[0]) < 0).any():
            order = np.argsort(columns[0], kind="stable")
            columns = [each[order] for each in columns]
            for at in range(0, values.shape[1], SORTED_AT_ONCE):
                values[:, at : at + SORTED_AT_ONCE] = values[order, at : at + SORTED_AT_ONCE]
        runs, place, label, time, seconds, self.is_marked = columns
        step = np.where(np.isnan(seconds), 1, np.rint(seconds / (self.period or 1)))
        found = Rows(runs, place, label, time, step, values)
        self._note_steps(found.step[~found.starts_run])
        return found

    def _note_steps(self, steps: Floats) -> None:
        if (steps != 1).any():
            self.notes.add(
                f"The time has {(steps > 1).sum():,} gaps, and {(steps < 1).sum():,} rows come "
                "early or repeat it. No pair of rows is taken across either."
            )


class AnyRateReader(RowReader):
    """For monitors, which take rows as a flight computer gets them: in bursts, and with holes."""

    any_rate = for_monitor = True
    holds_slow_channels = False

    def load(self) -> Rows:
        rows = super().load()
        if self._chooses:
            self.settle_states(rows.values)
        return rows

    def settle_states(self, values: Floats) -> dict[str, tuple[str, ...]]:
        """Keep the words that occur in `values`, and renumber them there in their fixed order."""
        assert self.signals is not None
        states = {}
        for column, header in zip(values.T, self.signals.channels, strict=False):
            if header.name in self.signals.states:
                column[:], states[header.name] = in_order(
                    column, self.signals.states[header.name].words
                )
        settled = {name: Vocabulary(words) for name, words in states.items()}
        self.signals = replace(self.signals, states=settled)
        return states

    def _note_steps(self, steps: Floats) -> None:
        """Every row is judged, so gaps need no warning."""
