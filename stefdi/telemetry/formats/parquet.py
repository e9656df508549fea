"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator, Sequence
from typing import IO

import pandas as pd
import pyarrow as pa

from stefdi.errors import require
from stefdi.telemetry.formats.format import Format, Tables
from stefdi.telemetry.formats.frames import frame_table
from stefdi.telemetry.tables.table import CHUNK_CELLS, SAMPLE_ROWS, Notes, ReadOptions

# With a null among them, pandas would make these floats, which merge long IDs.
_EXACT = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}


def _frame(batch: pa.RecordBatch) -> pd.DataFrame:
    plain = [
        column.dictionary_decode()
        if pa.types.is_dictionary(column.type) and column.type.value_type in _EXACT
        else column
        for column in batch.columns
    ]
    return pa.record_batch(plain, names=batch.schema.names).to_pandas(
        strings_to_categorical=True, types_mapper=_EXACT.get
    )


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    from pyarrow import parquet

    file = parquet.ParquetFile(stream, pre_buffer=False, buffer_size=1 << 20)
    names = file.schema_arrow.names
    require(len(set(names)) == len(names), f"{name} has two columns of one name.")

    def frames(positions: Sequence[int], rows: int | None = None) -> Iterator[pd.DataFrame]:
        columns = [names[position] for position in positions]
        for batch in file.iter_batches(rows or CHUNK_CELLS // len(columns), columns=columns):
            yield _frame(batch.select(columns))

    head = next(frames(range(len(names)), SAMPLE_ROWS), pd.DataFrame())
    return [("", frame_table(name, head, frames, options))]


FORMAT = Format((".parquet", ".pq"), lambda file: file.head.startswith(b"PAR1\x15"), _read)
