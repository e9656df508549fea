"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import IO, Any

import pandas as pd
import pyarrow as pa

from stefdi.errors import require
from stefdi.support.temporary import Spool
from stefdi.telemetry.formats.format import Format, Tables
from stefdi.telemetry.formats.frames import frame_table
from stefdi.telemetry.tables.table import CHUNK_CELLS, SAMPLE_ROWS, Notes, ReadOptions

# With a null among them, pandas would make these floats, which merge long IDs.
_EXACT = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
# Arrow holds about three pages of each column that it is reading. A row group whose columns' pages
# may add up to more than this is read a few columns at a time, through a temporary file.
MAX_OPEN_BYTES = 48 << 20
PAGE_BYTES = 1 << 20  # the usual size of a page, and of a dictionary
COLUMNS_AT_ONCE = 16


def _frame(batch: pa.RecordBatch | pa.Table) -> pd.DataFrame:
    plain = [
        column.cast(column.type.value_type)
        if pa.types.is_dictionary(column.type) and column.type.value_type in _EXACT
        else column
        for column in batch.columns
    ]
    return pa.table(plain, names=batch.schema.names).to_pandas(
        strings_to_categorical=True, types_mapper=_EXACT.get
    )


def _is_heavy(group: Any, columns: Sequence[str]) -> bool:
    """`group` is a row group's metadata."""
    if group.total_byte_size <= MAX_OPEN_BYTES:
        return False
    wanted, chunks = set(columns), map(group.column, range(group.num_columns))
    sizes = (each.total_uncompressed_size for each in chunks if each.path_in_schema in wanted)
    return bool(sum(min(size, PAGE_BYTES) for size in sizes) > MAX_OPEN_BYTES)


def _spooled(parts: Sequence[Iterator[pa.RecordBatch]]) -> Iterator[pa.RecordBatch]:
    """The batches of these `parts` side by side, with only one part open at a time."""
    with Spool[pa.RecordBatch]() as spool:
        for indices in zip(*[list(map(spool.add, part)) for part in parts], strict=True):
            columns: dict[str, pa.Array] = {}
            for batch in (spool[index] for index in indices):
                columns |= dict(zip(batch.schema.names, batch.columns, strict=True))
            yield pa.record_batch(columns)


def _batches(
    file: Any, columns: Sequence[str], rows: int, is_head: bool
) -> Iterator[pa.RecordBatch]:
    """Batches of so many `rows`. For the head, a row group is read only to its first batch."""

    def read(own: Sequence[str], groups: list[int] | None) -> Iterator[pa.RecordBatch]:
        batches = file.iter_batches(rows, groups, own, use_threads=False)
        yield from islice(batches, 1 if is_head else None)

    groups = map(file.metadata.row_group, range(file.num_row_groups))
    are_heavy = [_is_heavy(each, columns) for each in groups]
    if not any(are_heavy):
        yield from read(columns, None)
        return
    few = [columns[at : at + COLUMNS_AT_ONCE] for at in range(0, len(columns), COLUMNS_AT_ONCE)]
    for group, is_heavy in enumerate(are_heavy):
        yield from (
            _spooled([read(own, [group]) for own in few]) if is_heavy else read(columns, [group])
        )


def _head(file: Any, names: Sequence[str]) -> pd.DataFrame:
    """The first rows, which may lie in several row groups."""
    parts = []
    for batch in _batches(file, names, SAMPLE_ROWS, is_head=True):
        parts.append(pa.table([batch[name] for name in names], names=names))
        if sum(map(len, parts)) >= SAMPLE_ROWS:
            break
    return _frame(pa.concat_tables(parts)[:SAMPLE_ROWS]) if parts else pd.DataFrame()


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    from pyarrow import parquet

    file = parquet.ParquetFile(stream, pre_buffer=False, buffer_size=1 << 16)
    names = file.schema_arrow.names
    require(len(set(names)) == len(names), f"{name} has two columns of one name.")

    def frames(positions: Sequence[int]) -> Iterator[pd.DataFrame]:
        columns = [names[position] for position in positions]
        for batch in _batches(file, columns, CHUNK_CELLS // len(columns), is_head=False):
            yield _frame(batch.select(columns))

    head = _head(file, names)
    return [("", frame_table(name, head, frames, options))]


FORMAT = Format((".parquet", ".pq"), lambda file: file.head.startswith(b"PAR1\x15"), _read)
