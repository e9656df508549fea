"""Telemetry row by row, for monitors and forecasts, which keep every row and cut no windows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.errors import require
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.columns.states import Vocabulary, in_order
from stefdi.telemetry.runs import MAX_LOADED_VALUES, Piece, RunReader
from stefdi.telemetry.sources import Source, reading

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


def _in_batches(rows: Rows, size: int) -> Iterator[Rows]:
    """Each batch has the next `size` rows of the table, and keeps their order in `rows`."""
    order = np.argsort(rows.place) if (np.diff(rows.place) < 0).any() else None
    for start in range(0, len(rows), size):
        own = slice(start, start + size)
        yield rows.subset(own if order is None else np.sort(order[own]))


def _per_row(piece: Piece, first: int) -> tuple[NDArray[Any], ...]:
    """Each row's run, place, label and time, and the seconds since the row before."""
    count = len(piece.places)
    untimed = np.full(count, np.nan)
    timing = [untimed if each is None else each for each in (piece.times, piece.steps)]
    own = np.full(count, piece.run.number), first + piece.places, piece.rows[-2].astype(int)
    return *own, *timing


class RowReader(RunReader):
    gives_account = False  # `train` asks for one; an estimator must not warn of clean data
    is_marked: NDArray[
        np.bool_
    ]  # for each row that `load` gave, whether it is marked as an anomaly

    def _rows(self, columns: Sequence[NDArray[Any]], values: Floats) -> Rows:
        runs, place, label, time, seconds = columns
        step = np.where(np.isnan(seconds), 1, np.rint(seconds / (self.period or 1)))
        return Rows(runs, place, label, time, step, values)

    def load(self) -> Rows:
        """Every row, in memory that holds the values just once."""
        parts, values = [], np.empty((0, 0))
        for source in self._sources:
            first = self.rows
            with reading(source.table.name):
                for piece in self._pieces(source):
                    own = piece.rows[:-2].T
                    require(
                        (len(values) + len(own)) * len(piece.rows) <= MAX_LOADED_VALUES,
                        f"At most {MAX_LOADED_VALUES:,} samples can be loaded.",
                    )
                    # The system grows a large array by moving its pages, and copies nothing.
                    values.resize((len(values) + len(own), own.shape[1]), refcheck=False)
                    values[-len(own) :] = own
                    parts.append((*_per_row(piece, first), piece.is_marked))
        require(parts, "There are no rows.")
        columns = [np.concatenate(each) for each in zip(*parts, strict=True)]
        if (np.diff(columns[0]) < 0).any():
            order = np.argsort(columns[0], kind="stable")
            columns = [each[order] for each in columns]
            for at in range(0, values.shape[1], SORTED_AT_ONCE):
                values[:, at : at + SORTED_AT_ONCE] = values[order, at : at + SORTED_AT_ONCE]
        found, self.is_marked = self._rows(columns[:-1], values), columns[-1]
        self._note_steps(found.step[~found.starts_run])
        return found

    def _batches(self, source: Source, size: int) -> Iterator[Rows]:
        first, count, end = self.rows, 0, None
        pieces: list[Piece] = []
        with reading(source.table.name):
            for piece in self._pieces(source):
                pieces.append(piece)
                count += len(piece.places)
                end = piece.places[-1] + 1 if piece.ends_chunk else end
                # Where runs are interleaved, other pieces may follow the one with the last row.
                if count == end:
                    parts = zip(*(_per_row(each, first) for each in pieces), strict=True)
                    columns = [np.concatenate(each) for each in parts]
                    values = np.hstack([each.rows for each in pieces]) if pieces[1:] else piece.rows
                    pieces = []
                    yield from _in_batches(self._rows(columns, values[:-2].T), size)

    def tables(self, size: int) -> Iterator[Iterator[Rows]]:
        """Each table's rows as they are read, in batches of at most `size`. A run has one table.

        In a batch, the rows of one run stand together. Steps are in the period that is known so
        far, and each table must be read before the next is asked for.
        """
        for source in self._sources:
            yield self._batches(source, size)
        require(self.rows, "There are no rows.")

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
