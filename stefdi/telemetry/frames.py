"""Tables whose cells already have types: data frames, Parquet, and the arrays of .mat and .npz."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stefdi.errors import StefdiError, require
from stefdi.telemetry.cells import Numbers, as_text, counts_rows, kind_of, tidy
from stefdi.telemetry.table import (
    CHUNK_CELLS,
    MAX_COLUMNS,
    SAMPLE_ROWS,
    Chunk,
    Notes,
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
) -> Table:
    """`frames(positions)` gives those columns in pieces. Names become text unless `keep_types`."""
    require(len(head) and head.shape[1], f"{name} has no rows of data.")
    require(head.shape[1] <= MAX_COLUMNS, f"{name} has over {MAX_COLUMNS} columns.")
    headers = [cell_text(header) if has_header else "" for header in head.columns]
    columns = [head.iloc[:SAMPLE_ROWS, position] for position in range(head.shape[1])]
    numbers = Numbers(name, options.decimal)

    def read(wanted: Wanted) -> Iterator[Chunk]:
        positions, rows = wanted.positions, 0
        for frame in frames(positions):
            chunk: Chunk = {}
            for place, position in enumerate(positions):
                column = frame.iloc[:, place]
                if position in wanted.numbers:
                    chunk[position] = _numbers(
                        column, headers[position], numbers, rows + 1, wanted.on_bad
                    )
                elif position in wanted.names:
                    codes, values = pd.factorize(column)
                    names = values.tolist() if keep_types else [cell_text(v) for v in values]
                    chunk[position] = as_text(codes, names)
                else:
                    chunk[position] = _stamps(column)
            rows += len(frame)
            yield chunk

    is_counter = [counts_rows([cell_text(cell) for cell in column[:50]]) for column in columns]
    return Table(name, headers, [_kind(column) for column in columns], read, has_header, is_counter)


def memory_table(name: str, frame: pd.DataFrame, options: ReadOptions, **how: bool) -> Table:
    is_timed = isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex)
    if (is_timed or any(frame.index.names)) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()

    def frames(positions: Sequence[int]) -> Iterator[pd.DataFrame]:
        step = CHUNK_CELLS // len(positions)
        return (frame.iloc[at : at + step, list(positions)] for at in range(0, len(frame), step))

    has_names = list(frame.columns) != list(range(frame.shape[1]))
    return frame_table(name, frame, frames, options, **{"has_header": has_names, **how})


def read_parquet(stream: IO[bytes], name: str, options: ReadOptions) -> Table:
    from pyarrow import parquet

    file = parquet.ParquetFile(stream, pre_buffer=False, buffer_size=1 << 20)
    names = file.schema_arrow.names
    require(len(set(names)) == len(names), f"{name} has two columns of one name.")

    def frames(positions: Sequence[int], rows: int | None = None) -> Iterator[pd.DataFrame]:
        columns = [names[position] for position in positions]
        for batch in file.iter_batches(rows or CHUNK_CELLS // len(columns), columns=columns):
            yield batch.select(columns).to_pandas(ignore_metadata=True, strings_to_categorical=True)

    head = next(frames(range(len(names)), SAMPLE_ROWS), pd.DataFrame())
    return frame_table(name, head, frames, options)


def _flatten(variables: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    """Each array by name, with the fields of structures and records as arrays of their own."""
    for key, value in variables.items():
        if isinstance(value, dict):
            yield from _flatten(value)
        elif isinstance(value, np.ndarray) and value.dtype.names:
            yield from _flatten({field: value[field] for field in value.dtype.names})
        elif not key.startswith("__"):
            yield key, np.squeeze(np.asarray(value))


def _array_table(name: str, variables: dict[str, Any], options: ReadOptions, notes: Notes) -> Table:
    """Each vector is a column and each single value a constant one; a lone matrix has no header."""
    arrays = dict(_flatten(variables))
    matrices = [key for key, array in arrays.items() if array.ndim > 1]
    lengths = {key: len(array) for key, array in arrays.items() if array.ndim == 1 and len(array)}
    if len(matrices) == 1 and not lengths and arrays[matrices[0]].ndim == 2:
        matrix = arrays[matrices[0]]
        require(
            len(matrix) >= matrix.shape[1],
            f"In {name}, {matrices[0]!r} is {matrix.shape[0]} x {matrix.shape[1]}. stefdi reads a "
            "row for each sample, so save it transposed, or as one named vector a channel.",
        )
        return memory_table(name, pd.DataFrame(matrix), options)
    require(
        len(set(lengths.values())) == 1 and not matrices,
        f"{name} must hold vectors of one length, a column each, or one matrix. It holds: "
        + (", ".join(f"{key} {array.shape}" for key, array in arrays.items()) or "nothing")
        + ".",
    )
    settings = [
        key
        for key, array in arrays.items()
        if key not in lengths and (array.size != 1 or key.lower() not in _MAY_BE_CONSTANT)
    ]
    if settings:
        notes.add(f"{name}: left out the single values {', '.join(settings)}.")
    columns = {
        key: array.astype(array.dtype.newbyteorder("=")) if key in lengths else array.item()
        for key, array in arrays.items()
        if key not in settings
    }
    return memory_table(name, pd.DataFrame(columns), options)


_MAY_BE_CONSTANT = ("run", "label", "irradiance", "temperature")


def read_matlab(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Table:
    from scipy.io import loadmat

    try:
        variables = loadmat(stream, simplify_cells=True)
    except NotImplementedError:
        raise StefdiError(f"{name} is a version 7.3 MAT-file. Save it with -v7.") from None
    return _array_table(name, variables, options, notes)


def read_numpy(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Table:
    try:
        loaded = np.load(io.BytesIO(stream.read()), allow_pickle=False)
        if isinstance(loaded, np.ndarray) and not loaded.dtype.names:
            loaded = {"channel_1": loaded}
        variables = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except ValueError as error:
        hint = " Save text with .astype(str)." if "allow_pickle" in str(error) else ""
        reason = "it holds Python objects, which are unsafe to load" if hint else error
        raise StefdiError(f"Cannot read {name}: {reason}.{hint}") from None
    return _array_table(name, variables, options, notes)
