"""A fleet's tables, in a folder or on S3. Each file is replaced whole, or not at all."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from stefdi.errors import StefdiError, require
from stefdi.fleet import need
from stefdi.fleet.folder import FileLock, Folder

if TYPE_CHECKING:
    from stefdi.fleet.s3 import Bucket, Lease

SILVER, GOLD, REJECTS, STATE = "silver", "gold", "rejects", "state"
MANIFEST = "fleet.json"
FORMAT = 2
SILVER_GROUP_ROWS = 8192  # so that one device's readings are fetched without the fleet's
_TILE_FILE = re.compile(r"\d{8}T\d{6}Z_(-?\d+)\.parquet")


def _may_hold(file: parquet.ParquetFile, group: int, device: str) -> bool:
    """`deviceID` is the first column."""
    known = file.metadata.row_group(group).column(0).statistics
    return not (known and known.has_min_max) or bool(known.min <= device <= known.max)


class Store:
    def __init__(self, location: str) -> None:
        self.location, self.is_local = location, not location.startswith("s3://")
        require(
            location and (not self.is_local or "://" not in location),
            f"{location!r} is neither a folder nor s3://BUCKET/PREFIX.",
        )
        self._files: Folder | Bucket
        self._lock: FileLock | Lease | None = None
        with self._reaching():
            if self.is_local:
                self._files = Folder(location)
            else:
                need("boto3")
                from stefdi.fleet import s3

                self._files = s3.Bucket(location)
        self.root = self._files.root

    def __getstate__(self) -> dict[str, Any]:
        """Executors work under the driver's lock."""
        return {**self.__dict__, "_lock": None}

    @contextmanager
    def _reaching(self, name: str = "") -> Iterator[None]:
        try:
            yield
        except StefdiError:
            raise
        except (OSError, ValueError) as error:
            place = "/".join(filter(None, [self.location.rstrip("/"), name]))
            raise StefdiError(f"Cannot use {place}: {error}") from None

    def _write(self, name: str, data: bytes) -> None:
        with self._reaching(name):
            if self._lock:
                self._lock.check()
            self._files.write(name, data)

    def read(
        self, table: str, name: str, columns: Sequence[str] | None = None, device: str | None = None
    ) -> pa.Table | None:
        """Those of the `columns` that the file has, for all devices or for one."""

        def parse(stream: Any) -> pa.Table:
            is_whole = columns is None and device is None
            source = pa.BufferReader(stream.read()) if is_whole else stream
            file = parquet.ParquetFile(source, pre_buffer=False)
            if device is None:
                return file.read(columns, use_threads=False)
            groups = [at for at in range(file.num_row_groups) if _may_hold(file, at, device)]
            rows = file.read_row_groups(groups, columns, use_threads=False)
            return rows.filter(pc.field("deviceID") == device)

        path = f"{table}/{name}.parquet"
        with self._reaching(path):
            return self._files.read(path, parse)

    def write(self, table: str, name: str, rows: pa.Table) -> None:
        buffer = pa.BufferOutputStream()
        parquet.write_table(
            rows,
            buffer,
            row_group_size=SILVER_GROUP_ROWS if table == SILVER else None,
            use_dictionary=[field.name for field in rows.schema if field.type == pa.string()],
            compression="zstd",
        )
        self._write(f"{table}/{name}.parquet", buffer.getvalue().to_pybytes())

    def remove(self, table: str, name: str) -> None:
        with self._reaching(path := f"{table}/{name}.parquet"):
            self._files.remove(path)

    def _listing(self, table: str) -> dict[str, tuple[int, str]]:
        with self._reaching(table):
            return self._files.listing(table)

    def versions(self, table: str) -> dict[str, tuple[int, str]]:
        """By name, a value that changes whenever the file is replaced."""
        return {name.removesuffix(".parquet"): tag for name, tag in self._listing(table).items()}

    def tiles(self, table: str) -> dict[int, str]:
        """The name of each tile that the table has, in order of time."""
        names = (name for name, (size, _) in self._listing(table).items() if size)
        matches = filter(None, map(_TILE_FILE.fullmatch, names))
        return dict(sorted((int(each[1]), each[0].removesuffix(".parquet")) for each in matches))

    def empty_files(self) -> list[str]:
        """What an upload that was cut short has left. They are read as absent."""
        return [
            f"{table}/{name}"
            for table in (SILVER, GOLD, REJECTS)
            for name, (size, _) in sorted(self._listing(table).items())
            if not size and name.endswith(".parquet")
        ]

    def read_json(self, name: str) -> Any:
        with self._reaching(name):
            return self._files.read(name, lambda stream: json.loads(stream.read()))

    def write_json(self, name: str, value: Any) -> None:
        self._write(name, json.dumps(value, indent=1).encode() + b"\n")

    def manifest(self) -> dict[str, Any] | None:
        """What the tables are of; None if there are none yet."""
        found = self.read_json(MANIFEST)
        if found is None:
            return None
        require(
            isinstance(found, dict) and found.get("format") in range(1, FORMAT + 1),
            f"{self.location} has tables of a format other than 1 to {FORMAT}; try a newer stefdi.",
        )
        require(
            {"window", "period", "origin", "inputs", "healthy"} <= found.keys(),
            f"{self.location}/{MANIFEST} is damaged.",
        )
        return dict(found)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Two writers could undo each other's work, so the second is refused."""
        with self._reaching():
            self._lock = self._files.lock()
        try:
            yield
        finally:
            self.unlock()

    def unlock(self) -> None:
        lock, self._lock = self._lock, None
        if lock:
            lock.release()


def replaced(old: pa.Table | None, rows: pa.Table, keys: list[str]) -> pa.Table:
    """`old` with `rows` added, in place of any with the same `keys`, and sorted by those."""
    if old is not None:
        numbered = old.select(keys).append_column("row", [range(len(old))])
        kept = numbered.join(rows.select(keys), keys, join_type="left anti", use_threads=False)
        rows = pa.concat_tables([rows, old.take(kept["row"])], promote_options="default")
    return rows.sort_by([(key, "ascending") for key in keys])
