"""Tables whose cells already have types: data frames, and whatever a library reads into one."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from stefdi.errors import require
from stefdi.telemetry.tables.cells import Numbers, as_text, kind_of, tidy, with_cell_units
from stefdi.telemetry.tables.table import (
    CHUNK_CELLS,
    MAX_COLUMNS,
    SAMPLE_ROWS,
    Chunk,
    OnBad,
    ReadOptions,
    Table,
    Wanted,
)


def cell_text(value: Any) -> str:
    """As a CSV file would hold it, so that 1, 1.0 and "1" name one class."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def _kind(column: pd.Series) -> str:
    if column.dtype.kind in "iuf":
        return "number"
    return "stamp" if column.dtype.kind in "Mm" else kind_of(map(cell_text, column))


def _numbers(
    column: pd.Series, header: str, numbers: Numbers, first_row: int, on_bad: OnBad | None
) -> Any:
    if column.dtype.kind in "iufb":
        return column.to_numpy(float, na_value=np.nan)
    cells = column.to_numpy(object)
    is_real = np.array(
        [isinstance(cell, int | float | np.integer | np.floating) for cell in cells], bool
    )
    values = numbers.parse(
        [cell_text(cell) for cell in np.where(is_real, "", cells)], header, first_row, on_bad
    )
    values[is_real] = cells[is_real]
    return values


def _stamps(column: pd.Series) -> pa.Array:
    if column.dtype.kind in "Mm":
        return pa.chunked_array(pa.array(column)).combine_chunks()
    return pa.array([tidy(cell_text(cell)) for cell in column], pa.string())


def frame_table(
    name: str,
    head: pd.DataFrame,
    frames: Callable[[Sequence[int]], Iterable[pd.DataFrame]],
    options: ReadOptions,
    *,
    has_header: bool = True,
    keep_types: bool = False,
    is_dot_usual: bool = True,
) -> Table:
    """`frames(positions)` gives those columns in pieces. Names become text unless `keep_types`."""
    require(len(head) and head.shape[1], f"{name} has no rows of data.")
    require(head.shape[1] <= MAX_COLUMNS, f"{name} has over {MAX_COLUMNS} columns.")
    headers = [cell_text(header) if has_header else "" for header in head.columns]
    columns = [head.iloc[:SAMPLE_ROWS, position] for position in range(head.shape[1])]
    numbers = Numbers(name, options, is_dot_usual)
    kinds = [_kind(column) for column in columns]
    texts = [
        [cell_text(cell) for cell in column] if kind == "text" else []
        for column, kind in zip(columns, kinds, strict=True)
    ]
    headers, kinds = with_cell_units(headers, kinds, texts)

    @cache
    def sample(position: int) -> NDArray[Any]:
        column = columns[position]
        if column.dtype.kind in "iuf":
            return np.asarray(column.to_numpy(float, na_value=np.nan))
        if column.dtype.kind in "Mm":
            return np.asarray(column.astype(str).where(column.notna(), "").to_numpy(object))
        cells = texts[position] or [cell_text(cell) for cell in column]
        is_number = kinds[position] == "number"
        return numbers.sample(cells, headers[position]) if is_number else np.array(cells, object)

    def read(wanted: Wanted) -> Iterator[Chunk]:
        positions, rows = wanted.positions, 0
        for frame in frames(positions):
            chunk: Chunk = {}
            for place, position in enumerate(positions):
                column = frame.iloc[:, place]
                if position in wanted.numbers:
                    chunk[position] = _numbers(
                        column, headers[position], numbers, rows + 1, wanted.on_bad_cell
                    )
                elif position in wanted.names:
                    codes, values = pd.factorize(column)
                    names = values.tolist() if keep_types else [cell_text(v) for v in values]
                    chunk[position] = as_text(codes, names)
                else:
                    chunk[position] = _stamps(column)
            rows += len(frame)
            yield chunk

    return Table(name, headers, kinds, read, sample, has_header)


def memory_table(name: str, frame: pd.DataFrame, options: ReadOptions, **how: bool) -> Table:
    is_timed = isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex)
    if (is_timed or any(frame.index.names)) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()

    def frames(positions: Sequence[int]) -> Iterator[pd.DataFrame]:
        step = CHUNK_CELLS // len(positions)
        return (frame.iloc[at : at + step, list(positions)] for at in range(0, len(frame), step))

    has_names = list(frame.columns) != list(range(frame.shape[1]))
    return frame_table(name, frame, frames, options, **{"has_header": has_names, **how})
