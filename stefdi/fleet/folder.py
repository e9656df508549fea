"""Files in a folder, and the lock that keeps a second writer out."""

import fcntl
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa

from stefdi.errors import StefdiError
from stefdi.support.files import write_bytes

Result = TypeVar("Result")


class Folder:
    def __init__(self, location: str) -> None:
        self.location, self.root = location, str(Path(location).resolve())

    def read(self, name: str, parse: Callable[[Any], Result]) -> Result | None:
        """None if the file is absent or empty. An open file outlives its replacement."""
        try:
            file = pa.OSFile(f"{self.root}/{name}")
        except FileNotFoundError:
            return None
        with file:
            return parse(file) if file.size() else None

    def write(self, name: str, data: bytes) -> None:
        Path(self.root, name).parent.mkdir(parents=True, exist_ok=True)
        write_bytes(Path(self.root, name), data)

    def remove(self, name: str) -> None:
        Path(self.root, name).unlink(missing_ok=True)

    def listing(self, folder: str) -> dict[str, tuple[int, str]]:
        """Each file's size, and a tag that changes when it is replaced."""
        found = {}
        for path in Path(self.root, folder).glob("*.parquet"):
            with suppress(FileNotFoundError):
                facts = path.stat()
                found[path.name] = facts.st_size, f"{facts.st_ino} {facts.st_mtime_ns}"
        return found

    def lock(self) -> "FileLock":
        return FileLock(self)


class FileLock:
    """The system drops it when its process ends, however that happens."""

    def __init__(self, folder: Folder) -> None:
        Path(folder.root).mkdir(parents=True, exist_ok=True)
        self._handle = os.open(folder.root, os.O_RDONLY)
        try:
            fcntl.flock(self._handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.release()
            raise StefdiError(f"Another stefdi is writing to {folder.location}.") from None

    def check(self) -> None:
        """It cannot be lost."""

    def release(self) -> None:
        os.close(self._handle)
