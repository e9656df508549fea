"""What is remembered of each run from one batch of rows to the next."""

from contextlib import suppress
from tempfile import SpooledTemporaryFile
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stefdi.support.arrays import Integers
from stefdi.support.temporary import no_temporary_room

# Records beyond this size go to a temporary file. It holds the states of 800 runs of 100 channels.
IN_MEMORY_BYTES = 1 << 24


class RunRecords:
    """An array for each run, which starts as `fresh`. Any run in a table may come again."""

    def __init__(self, fresh: NDArray[Any]) -> None:
        self._fresh = fresh
        self._file = SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        self._places: dict[int, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        with suppress(OSError):  # A write that has failed is tried again, and `put` has told of it.
            self._file.close()

    def get(self, runs: Integers) -> NDArray[Any]:
        records = np.repeat(self._fresh[None], len(runs), axis=0)
        for at, run in enumerate(runs.tolist()):
            if run in self._places:
                self._file.seek(self._places[run])
                self._file.readinto(records[at : at + 1].view(np.uint8).data)
        return records

    def put(self, runs: Integers, records: NDArray[Any]) -> None:
        try:
            for at, run in enumerate(runs.tolist()):
                self._file.seek(
                    self._places.setdefault(run, len(self._places) * self._fresh.nbytes)
                )
                self._file.write(records[at : at + 1].tobytes())
            self._file.flush()
        except OSError as error:
            raise no_temporary_room(error) from None
