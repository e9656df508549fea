"""What is remembered of each run from one batch of rows to the next."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.support.arrays import Integers
from stefdi.support.temporary import TemporaryStore


class RunRecords(TemporaryStore):
    """An array for each run, which starts as `fresh`. Any run in a table may come again."""

    def __init__(self, fresh: NDArray[Any]) -> None:
        super().__init__()
        self._fresh = fresh
        self._places: dict[int, int] = {}

    def get(self, runs: Integers) -> NDArray[Any]:
        records = np.repeat(self._fresh[None], len(runs), axis=0)
        for at, run in enumerate(runs.tolist()):
            if run in self._places:
                self._file.seek(self._places[run])
                self._file.readinto(records[at : at + 1].view(np.uint8).data)
        return records

    def put(self, runs: Integers, records: NDArray[Any]) -> None:
        for at, run in enumerate(runs.tolist()):
            place = self._places.setdefault(run, len(self._places) * self._fresh.nbytes)
            self._write(place, records[at : at + 1].tobytes())
