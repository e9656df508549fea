"""Lines of plain decimal numbers, which C reads several times as fast as Arrow does.

It knows no quotes, padding or words for a missing value but NaN, and leaves such lines to Arrow.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core._native import ffi, lib
from stefdi.core.engine import pointer
from stefdi.support.arrays import Floats

SEPARATORS, DECIMAL_MARKS = (",", ";", "\t", "|", " "), (".", ",")


class PlainRows(NamedTuple):
    numbers: Floats  # columns x rows
    text: NDArray[np.uint8]  # the cells of text, row by row, with nothing between them
    offsets: NDArray[np.int32]  # where each of them starts in `text`, and where the last ends


def plain_rows(
    block: bytes,
    separator: str,
    decimal: str,
    width: int,
    numbers: Sequence[int],
    texts: Sequence[int],
) -> PlainRows | None:
    """The columns at the positions `numbers` and `texts`, or None if any line is not plain.

    A row's cells of text are in the order of the file.
    """
    is_distinct = separator != decimal and len({*numbers, *texts}) == len(numbers) + len(texts)
    if not (is_distinct and separator in SEPARATORS and decimal in DECIMAL_MARKS) or b'"' in block:
        return None
    rows = lib.plain_count_lines(block, len(block))
    if rows * width > len(block):  # Some lines are short, and their cells could fill the memory.
        return None
    roles = np.full(width, lib.PLAIN_SKIPPED, np.int32)
    roles[list(numbers)], roles[list(texts)] = np.arange(len(numbers)), lib.PLAIN_TEXT
    found = PlainRows(
        np.empty((len(numbers), rows)),
        np.empty(len(block) if texts else 0, np.uint8),
        np.zeros(rows * len(texts) + 1, np.int32),
    )
    fields = {
        "separator": separator.encode(),
        "decimal": decimal.encode(),
        "width": width,
        "roles": pointer("int32_t", roles),
        "rows": rows,
        "numbers": pointer("double", found.numbers),
        "text": pointer("uint8_t", found.text),
        "ends": pointer("int32_t", found.offsets[1:]),
    }
    is_plain = lib.plain_read_rows(block, len(block), ffi.new("plain_rows *", fields))
    return found if is_plain else None
