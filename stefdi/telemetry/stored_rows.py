"""Rows whose values are kept out of memory, so that a monitor can learn from a long history."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from stefdi.errors import require
from stefdi.support import columns
from stefdi.support.arrays import Floats, Integers
from stefdi.support.columns import AnyTable, Columns, Store, stored
from stefdi.telemetry.rows import AnyRateReader, RowReader, Rows
from stefdi.telemetry.runs import MAX_LOADED_VALUES, Piece
from stefdi.telemetry.sources import Source


def holding(rows: Rows, values: AnyTable) -> Rows:
    """The rows with other values. `Columns` can be indexed as an array is, but do no arithmetic."""
    return replace(rows, values=cast(Floats, values))


def _recoded(codes: Floats, old: Floats, new: Floats) -> Floats:
    """Replace each of the sorted `old` codes by its `new` one. What is not finite is kept."""
    found, is_read = codes.copy(), np.isfinite(codes)
    found[is_read] = new[np.searchsorted(old, codes[is_read])]
    return found


class StoringReader(AnyRateReader):
    """Loads rows whose values are `Columns`.

    The words of a flag or a mode are numbered as they come, until `with_settled_states` is called.
    """

    def load(self) -> Rows:
        self._store, self._size = Store(float), 0
        self._waiting: list[Floats] = []  # the pieces that do not yet fill a block
        self._runs_read: list[Integers] = []
        self._waiting_size = 0
        rows = RowReader.load(self)  # The parent's would renumber the words in place.
        self._store_waiting()
        values, runs = self._store.table(), np.concatenate(self._runs_read)
        del self._store, self._runs_read
        if (np.diff(runs) < 0).any():
            # A block of one run's rows would otherwise be read from all over the file.
            order = np.argsort(runs, kind="stable")
            values = stored((own[order] for own in values.T), float)
        return holding(rows, values)

    def _pieces(self, source: Source) -> Iterator[Piece]:
        """Store the values of each piece, and pass on the rest of it."""
        for piece in super()._pieces(source):
            self._size += piece.rows.size
            require(
                self._size <= MAX_LOADED_VALUES,
                f"At most {MAX_LOADED_VALUES:,} samples can be loaded.",
            )
            self._waiting.append(piece.rows[:-2])
            self._runs_read.append(np.full(len(piece.places), piece.run.number))
            self._waiting_size += piece.rows.size
            if self._waiting_size >= columns.BLOCK_VALUES:
                self._store_waiting()
            # A piece's last two rows are no channels, and `load` takes the labels from them.
            yield piece._replace(rows=piece.rows[-2:].copy())

    def _store_waiting(self) -> None:
        if self._waiting:
            self._store.append(map(np.concatenate, zip(*self._waiting, strict=True)))
        self._waiting, self._waiting_size = [], 0

    def with_settled_states(self, rows: Rows) -> tuple[Rows, dict[str, tuple[str, ...]]]:
        """Keep the words that occur in these rows, and give them their final codes there."""
        assert self.signals is not None
        values, signals = rows.values, self.signals
        worded = [at for at, each in enumerate(signals.channels) if each.name in signals.states]
        seen = {at: np.unique(own[np.isfinite(own)]) for at in worded for own in [values[:, at]]}
        # `settle_states` renumbers a table in place, so it is given one with each code just once.
        codes = np.zeros((values.shape[1], max(map(len, seen.values()), default=0))).T
        for at, own in seen.items():
            codes[: len(own), at], codes[len(own) :, at] = own, np.nan
        states = self.settle_states(codes)
        recodings = {at: partial(_recoded, old=seen[at], new=codes[:, at]) for at in worded}
        recoded = Columns(
            (len(rows), values.shape[1]),
            lambda part, at: recodings.get(at, np.asarray)(values[part, at]),
        )
        return holding(rows, recoded), states
