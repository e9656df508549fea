"""Tables that may be too large for memory, and so are read a column or some rows at a time."""

import tempfile
import weakref
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from stefdi.errors import StefdiError
from stefdi.support.arrays import Floats
from stefdi.support.temporary import no_temporary_room

MEMORY_BYTES = 2**26  # A stored table of up to this size needs no temporary file.
BLOCK_VALUES = 2**21  # Larger blocks of rows take fewer reads, and more memory.
POOLED_VALUES = 2**23  # A statistic of several columns together uses at most this many values.

Column = NDArray[Any]


class Columns:
    """Rows x channels, indexed as an array is. `read(rows, at)` gives a slice of one channel.

    `table[rows, at]` is an array, which must not be written to. Any other index gives a view, which
    reads nothing until it is asked to. `np.asarray` reads all of a view.
    """

    def __init__(self, shape: tuple[int, int], read: Callable[[slice, int], Column]) -> None:
        self.shape, self._read = shape, read

    def __len__(self) -> int:
        return self.shape[0]

    def __eq__(self, other: object) -> bool:
        # Code that takes this for an array would otherwise get a plain False, and carry on.
        raise TypeError("Compare a column at a time, as `mapped` does.")

    @property
    def T(self) -> Iterator[Column]:
        return (self[:, at] for at in range(self.shape[1]))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Column:
        return np.array([*self.T], dtype).reshape(self.shape[::-1]).T

    def __getitem__(self, key: Any) -> Any:
        rows, channels = key if isinstance(key, tuple) else (key, slice(None))
        count, read = self._of_rows(rows)
        if isinstance(channels, int | np.integer):
            column = read(slice(0, count), range(self.shape[1])[channels]).view()
            column.flags.writeable = False
            return column
        own = np.arange(self.shape[1])[channels].tolist()
        return Columns((count, len(own)), lambda part, at: read(part, own[at]))

    def _of_rows(self, rows: slice | NDArray[Any]) -> tuple[int, Callable[[slice, int], Column]]:
        """The length and the `read` of a view of some rows: a slice, a mask or their numbers."""
        if isinstance(rows, slice) and rows.step is None:
            span = range(len(self))[rows]
            return len(span), lambda part, at: self._read(
                slice(span.start + part.start, span.start + part.stop), at
            )
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
            return len(self), self._read
        numbers = np.arange(len(self))[rows]

        def read(part: slice, at: int) -> Column:
            own = numbers[part]
            first, end = (own.min(), own.max() + 1) if len(own) else (0, 0)
            return self._read(slice(first, end), at)[own - first]

        return len(numbers), read


AnyTable: TypeAlias = NDArray[Any] | Columns


@contextmanager
def _temporary_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = no_temporary_room(error)
        raise StefdiError(f"{advice} The rows need about 12 bytes for each reading.") from None


def _discard(file: IO[bytes]) -> None:
    # On a full disk, closing fails too, as it tries to write what is left.
    with suppress(OSError):
        file.close()


class Store:
    """Takes a table in blocks of rows. A large one goes to a temporary file that has no name.

    The blocks lie end to end, and within each so do its columns. The file is read, and not mapped,
    since mapped pages count as the process's memory. Only one thread at a time may read it.
    """

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype, self._width = np.dtype(dtype), 0
        self._edges = [0]  # the first row of each block, and the end of the last
        self._file = tempfile.SpooledTemporaryFile(MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)

    def append(self, columns: Iterable[Column]) -> None:
        """Add a block of rows, which is given as its columns."""
        rows = self._width = 0
        for column in columns:
            with _temporary_folder():
                self._file.write(np.ascontiguousarray(column, self._dtype).data)
                self._file.flush()
            rows, self._width = len(column), self._width + 1
        self._edges.append(self._edges[-1] + rows)

    def _read(self, rows: slice, at: int) -> Column:
        found, row = np.empty(rows.stop - rows.start, self._dtype), rows.start
        with _temporary_folder():
            while row < rows.stop:
                block = bisect_right(self._edges, row)
                first, end = self._edges[block - 1 : block + 1]
                place = first * self._width + at * (end - first) + row - first
                self._file.seek(place * found.itemsize)
                self._file.readinto(found[row - rows.start : end - rows.start].data)
                row = end
        return found

    def table(self) -> Columns:
        """Call it after the last block. The file lasts as long as this or any view of it does."""
        return Columns((self._edges[-1], self._width), self._read)


def stored(columns: Iterable[Column], dtype: DTypeLike) -> Columns:
    store = Store(dtype)
    store.append(columns)
    return store.table()


def mapped(function: Callable[..., Column], *tables: AnyTable) -> Columns:
    """A view that applies an elementwise function, such as `np.maximum`, whenever it is read."""
    count, width = tables[0].shape
    return Columns((count, width), lambda rows, at: function(*(own[rows, at] for own in tables)))


class Marks(Columns):
    """A boolean table, built column by column. A column takes a bit a row, or none if all false."""

    def __init__(self, rows: int) -> None:
        bits: list[Column | None] = []

        def read(part: slice, at: int) -> Column:
            if (own := bits[at]) is None:
                return np.zeros(part.stop - part.start, bool)
            unpacked = np.unpackbits(own[part.start // 8 : part.stop // 8 + 1]).view(bool)
            return unpacked[part.start % 8 :][: part.stop - part.start]

        super().__init__((rows, 0), read)
        self._bits = bits

    def append(self, column: NDArray[np.bool_]) -> None:
        self._bits.append(np.packbits(column) if column.any() else None)
        self.shape = len(column), len(self._bits)


def marked_columns(marks: AnyTable) -> list[int]:
    return [at for at, own in enumerate(marks.T) if own.any()]


def filled(values: AnyTable, marks: AnyTable, filler: float = np.nan) -> Columns:
    """A view of the values, with `filler` in the places that are marked."""
    return mapped(lambda own, at: np.where(at, filler, own) if at.any() else own, values, marks)


def finite_counts(values: AnyTable) -> NDArray[np.int64]:
    return np.array([np.count_nonzero(np.isfinite(own)) for own in values.T])


def extremes_of(values: AnyTable) -> tuple[float, float]:
    """The least and the greatest of all the values but NaN."""
    lows, highs = zip(*((np.fmin.reduce(c), np.fmax.reduce(c)) for c in values.T), strict=True)
    return float(np.nanmin(lows)), float(np.nanmax(highs))


def row_blocks(table: AnyTable) -> Iterator[Column]:
    count = max(BLOCK_VALUES // table.shape[1], 1)
    return (np.asarray(table[first : first + count]) for first in range(0, len(table), count))


def pooled(function: Callable[[Column], Floats], table: AnyTable) -> Floats:
    """What a function gives for each column, end to end, to take a quantile of.

    A column with more than its share of `POOLED_VALUES` gives a sample, the same in every run.
    """
    most, rng = POOLED_VALUES // table.shape[1], np.random.default_rng(0)
    found = map(function, table.T)
    return np.concatenate([own if len(own) <= most else rng.choice(own, most) for own in found])
