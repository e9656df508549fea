"""Work that does not fit in memory, and so goes to the temporary folder."""

import pickle
from collections.abc import Iterator
from contextlib import suppress
from tempfile import SpooledTemporaryFile
from typing import Generic, Self, TypeVar, cast

from stefdi.errors import StefdiError

Item = TypeVar("Item")

IN_MEMORY_BYTES = 1 << 24  # With more, fewer jobs need the folder, and all may take more memory.


def no_temporary_room(error: Exception) -> StefdiError:
    return StefdiError(
        f"Cannot use the temporary folder ({error}). Make room there, or name another in TMPDIR."
    )


class TemporaryStore:
    """Bytes that move from memory to a file once they are many. The file has no name."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        with suppress(OSError):  # Closing tries again a write whose failure has been reported.
            self._file.close()

    def _write(self, place: int, data: bytes) -> None:
        try:
            self._file.seek(place)
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise no_temporary_room(error) from None


class Spool(TemporaryStore, Generic[Item]):
    """A list that only grows, and whose items are read back one at a time."""

    def __init__(self) -> None:
        super().__init__()
        self._places = [0]  # where each item starts, and where the last ends

    def add(self, item: Item) -> int:
        """Returns its index."""
        data = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        self._write(self._places[-1], data)
        self._places.append(self._places[-1] + len(data))
        return len(self._places) - 2

    def __getitem__(self, index: int) -> Item:
        self._file.seek(self._places[index])
        return cast(Item, pickle.load(self._file))

    def __iter__(self) -> Iterator[Item]:
        return map(self.__getitem__, range(len(self._places) - 1))
