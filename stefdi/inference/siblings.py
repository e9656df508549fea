"""Lining up the windows of siblings, which a table may give in any order, period by period."""

import tempfile
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import MAX_SIBLINGS, Counts
from stefdi.errors import StefdiError, require
from stefdi.support.arrays import Integers
from stefdi.telemetry.windows import BATCH_VALUES


class Streams(Protocol):
    """For each module of each run: the names of its run, itself and its group."""

    runs: list[Any]
    modules: list[Any]
    groups: list[Any]


def group_numbers(streams: Streams) -> Integers:
    """For each of a reader's streams, a number from 0 that it shares with its siblings alone."""
    numbers: dict[Any, int] = {}
    names = zip(streams.runs, streams.modules, streams.groups, strict=True)
    keys = (at if module is None else (run, group) for at, (run, module, group) in enumerate(names))
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


class Period(NamedTuple):
    """Whole periods of some groups, with siblings next to each other."""

    rows: Integers  # in the order that they were added
    samples: Counts
    periods: Integers  # each row's group, and its window's number


class HeldWindows:
    """Windows that wait, in a temporary file, since a sibling may come at the table's very end."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._file: IO[bytes] | None = None

    def add(self, samples: Counts) -> None:
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._file.write(samples.tobytes())
            self._file.flush()
        except OSError as error:
            raise StefdiError(
                f"Cannot keep the siblings' windows in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with 2 bytes free for each sample."
            ) from None

    def release(self, streams: Streams, run: Integers, index: Integers) -> Iterator[Period]:
        """`run` and `index` are those of every window that was added."""
        assert self._file is not None
        groups = group_numbers(streams)
        _check_sizes(groups, streams.runs)
        order = np.lexsort([run, index, groups[run]])
        periods = np.stack([groups[run], index], axis=1)[order]
        starts = np.flatnonzero(np.diff(periods, axis=0, prepend=-1).any(axis=1))
        step = max(BATCH_VALUES // int(np.prod(self._shape)), 1)
        cuts = starts[np.flatnonzero(np.diff(starts // step)) + 1]
        with self._file:
            samples: NDArray[np.int16] = np.memmap(
                self._file, np.int16, "r", shape=(len(run), *self._shape)
            )
            for rows, own in zip(np.split(order, cuts), np.split(periods, cuts), strict=True):
                yield Period(rows, np.asarray(samples[rows]), own)


def _check_sizes(groups: Integers, run_names: Sequence[Any]) -> None:
    sizes = np.bincount(groups)[groups]
    require(
        sizes.max() <= MAX_SIBLINGS,
        f"Run {run_names[int(sizes.argmax())]} has {sizes.max()} modules in one group; the most is "
        f"{MAX_SIBLINGS}. Divide them with a `group` column.",
    )
