"""Writing a telemetry table in pieces, in the format that its name ends with."""

import gc
import gzip
import io
import sys
import tempfile
import zipfile
from collections.abc import Iterable
from contextlib import ExitStack
from typing import IO

import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from stefdi.errors import require
from stefdi.support.files import PathLike, atomic_write

ENDINGS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".parquet", ".xlsx")
MAX_SHEET_ROWS = 1_048_575
SHEET_END = b"</worksheet>"


def _arrow(frame: pd.DataFrame) -> pa.Table:
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    plain = [
        (f.name, pa.string() if pa.types.is_dictionary(f.type) else f.type) for f in table.schema
    ]
    return table.cast(pa.schema(plain))


def _write_delimited(stream: IO[bytes], frames: Iterable[pd.DataFrame], separator: str) -> None:
    """Without quotes: the simulators' names need none, and Arrow refuses any that would."""
    options = csv.WriteOptions(include_header=False, delimiter=separator, quoting_style="none")
    for index, frame in enumerate(frames):
        if index == 0:
            stream.write((separator.join(frame.columns) + "\n").encode())
        buffer = io.BytesIO()
        csv.write_csv(_arrow(frame), buffer, options)
        stream.write(buffer.getbuffer())


def _write_parquet(stream: IO[bytes], frames: Iterable[pd.DataFrame]) -> None:
    with ExitStack() as stack:
        writer = None
        for table in map(_arrow, frames):
            writer = writer or stack.enter_context(parquet.ParquetWriter(stream, table.schema))
            writer.write_table(table)


def _packed_sheet(table: pd.DataFrame) -> bytes | None:
    """None if openpyxl could not write the sheet to its temporary file."""
    buffer = io.BytesIO()
    try:
        table.to_excel(buffer, index=False, engine="openpyxl")
    except Exception as error:
        # openpyxl uses lxml where that is installed, and lxml has an exception of its own.
        if isinstance(error, OSError) or type(error).__name__ == "SerialisationError":
            return None
        raise
    # lxml says nothing if it is the last write that fails.
    with zipfile.ZipFile(buffer) as archive, archive.open("xl/worksheets/sheet1.xml") as sheet:
        sheet.seek(-len(SHEET_END), io.SEEK_END)
        return buffer.getvalue() if sheet.read() == SHEET_END else None


def _workbook(table: pd.DataFrame) -> bytes:
    for column in table.select_dtypes("datetimetz"):
        table[column] = table[column].dt.tz_localize(None)  # a sheet has no time zones
    # What a failure leaves of openpyxl's writer fails again as it is collected, with a traceback.
    usual_hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        if packed := _packed_sheet(table):
            return packed
        gc.collect()
    finally:
        sys.unraisablehook = usual_hook
    raise OSError(f"its sheet does not fit in {tempfile.gettempdir()}. Make room, or set TMPDIR")


def check_ending(path: PathLike) -> None:
    name = str(path).lower()
    require(
        name == "-" or name.endswith(ENDINGS), f"{path} must end in one of {', '.join(ENDINGS)}."
    )


def write_table(path: PathLike, frames: Iterable[pd.DataFrame], rows: int) -> None:
    """`-` is standard output, as CSV. `rows` is how many the frames will have."""
    name = str(path).lower()
    if name == "-":
        _write_delimited(sys.stdout.buffer, frames, ",")
        return
    check_ending(path)
    require(
        not name.endswith(".xlsx") or rows <= MAX_SHEET_ROWS,
        f"A sheet holds {MAX_SHEET_ROWS:,} rows, and this table has {rows:,}. Use .csv or "
        ".parquet.",
    )
    separator = "\t" if name.removesuffix(".gz").endswith(".tsv") else ","
    with atomic_write(path) as stream:
        if name.endswith(".parquet"):
            _write_parquet(stream, frames)
        elif name.endswith(".xlsx"):
            stream.write(_workbook(pd.concat(frames)))
        elif name.endswith(".gz"):
            with gzip.GzipFile("", "wb", 1, stream, mtime=0) as packed:
                _write_delimited(packed, frames, separator)  # type: ignore[arg-type]
        else:
            _write_delimited(stream, frames, separator)
