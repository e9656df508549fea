"""A fleet's tables, in a folder or on S3. Each file is replaced whole, or not at all."""

import fcntl
import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import fs, parquet

from stefdi.errors import StefdiError, require
from stefdi.support.files import write_bytes

SILVER, GOLD, REJECTS = "silver", "gold", "rejects"
MANIFEST = "fleet.json"
FORMAT = 1
_TILE_FILE = re.compile(r"\d{8}T\d{6}Z_(-?\d+)\.parquet")


def _s3(bucket: str) -> fs.FileSystem:
    """With AWS's usual credentials, and its variables for the region and the endpoint."""
    endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
    region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    if not region:
        region = "us-east-1" if endpoint else fs.resolve_s3_region(bucket)
    return fs.S3FileSystem(region=region, endpoint_override=endpoint, connect_timeout=10)


class Store:
    def __init__(self, location: str) -> None:
        self.location, self.is_local = location, not location.startswith("s3://")
        require(
            location and (not self.is_local or "://" not in location),
            f"{location!r} is neither a folder nor s3://BUCKET/PREFIX.",
        )
        with self._reaching():
            if self.is_local:
                self.root, self._files = str(Path(location).resolve()), fs.LocalFileSystem()
            else:
                self.root = location.removeprefix("s3://").strip("/")
                self._files = _s3(self.root.partition("/")[0])

    @contextmanager
    def _reaching(self, name: str = "") -> Iterator[None]:
        try:
            yield
        except StefdiError:
            raise
        except (OSError, ValueError) as error:
            place = "/".join(filter(None, [self.location.rstrip("/"), name]))
            raise StefdiError(f"Cannot use {place}: {error}") from None

    def _exists(self, name: str) -> bool:
        return bool(self._files.get_file_info(f"{self.root}/{name}").type != fs.FileType.NotFound)

    def _write(self, name: str, data: Any) -> None:
        with self._reaching(name):
            if self.is_local:
                Path(self.root, name).parent.mkdir(parents=True, exist_ok=True)
                write_bytes(Path(self.root, name), data)
                return
            with self._files.open_output_stream(f"{self.root}/{name}") as stream:
                stream.write(data)

    def read(self, table: str, name: str, columns: Sequence[str] | None = None) -> pa.Table | None:
        path = f"{table}/{name}.parquet"
        with self._reaching(path):
            if not self._exists(path):
                return None
            with self._files.open_input_file(f"{self.root}/{path}") as stream:
                return parquet.ParquetFile(stream).read(columns, use_threads=False)

    def write(self, table: str, name: str, rows: pa.Table) -> None:
        buffer = pa.BufferOutputStream()
        texts = [field.name for field in rows.schema if field.type == pa.string()]
        parquet.write_table(rows, buffer, use_dictionary=texts, compression="zstd")
        self._write(f"{table}/{name}.parquet", buffer.getvalue())

    def put(self, table: str, name: str, rows: pa.Table, keys: list[str]) -> None:
        """Add `rows` to a file, in place of any with the same `keys`."""
        old = self.read(table, name)
        if old is not None:
            kept = old.join(rows.select(keys), keys, join_type="left anti", use_threads=False)
            rows = pa.concat_tables([kept, rows])
        self.write(table, name, rows.sort_by([(key, "ascending") for key in keys]))

    def tiles(self, table: str) -> dict[int, str]:
        """The name of each tile that the table has, in order of time."""
        with self._reaching(table):
            files = self._files.get_file_info(fs.FileSelector(f"{self.root}/{table}", True))
        matches = filter(None, (_TILE_FILE.fullmatch(file.base_name) for file in files))
        return dict(sorted((int(each[1]), each[0].removesuffix(".parquet")) for each in matches))

    def read_json(self, name: str) -> Any:
        with self._reaching(name):
            if not self._exists(name):
                return None
            with self._files.open_input_stream(f"{self.root}/{name}") as stream:
                return json.loads(stream.read())

    def write_json(self, name: str, value: Any) -> None:
        self._write(name, json.dumps(value, indent=1).encode() + b"\n")

    def manifest(self) -> dict[str, Any] | None:
        """What the tables are of; None if there are none yet."""
        found = self.read_json(MANIFEST)
        if found is None:
            return None
        require(
            isinstance(found, dict) and found.get("format") == FORMAT,
            f"{self.location} has tables of another format than {FORMAT}; try a newer stefdi.",
        )
        require(
            {"window", "period", "origin", "inputs", "healthy"} <= found.keys(),
            f"{self.location}/{MANIFEST} is damaged.",
        )
        return dict(found)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Two writers could undo each other's work. In a folder, the second is refused."""
        if not self.is_local:
            yield
            return
        with self._reaching():
            Path(self.root).mkdir(parents=True, exist_ok=True)
            lock = os.open(self.root, os.O_RDONLY)
        try:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StefdiError(f"Another stefdi is writing to {self.location}.") from None
            yield
        finally:
            os.close(lock)
