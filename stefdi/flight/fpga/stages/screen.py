"""Lost samples bridged, and power in the dark (features/screen.c)."""

import struct
from collections.abc import Sequence

from stefdi.core.engine import MAX_COUNT, MID_COUNT, MISSING
from stefdi.flight.fpga.fixed import divide_by, maximum
from stefdi.flight.fpga.program import Word
from stefdi.flight.fpga.stages.doubts import Rank, doubt, score_of
from stefdi.flight.fpga.stages.window import Window
from stefdi.flight.fpga.tracing import Row
from stefdi.flight.fpga.wires import Number, is_negative, select, total


def _bridge(row: Row, word: Number, fill: Number, *, length: int, most: int) -> Sequence[Number]:
    """The count comes twice, since an output that is recalled can have no history."""
    held = select(row.is_fresh, fill, row.recall(2, 0, MAX_COUNT))
    count = select(is_negative(word), held, word & MAX_COUNT)
    lost = select(row.is_fresh, 0, row.recall(3, 0, length)) + is_negative(word)
    is_void = select(row.is_fresh, 0, row.recall(1, 0, 1)) | (word < MISSING) | (lost > most)
    return count, is_void, count, lost


def _sum(row: Row, count: Number, *, length: int) -> Sequence[Number]:
    return [select(row.is_fresh, 0, row.recall(0, 0, MAX_COUNT * length)) + count]


def _power_in_dark(
    _: Row, counts: Number, limit: Number, channel: Number, *darks: Number, length: int
) -> Sequence[Number]:
    mean = maximum(divide_by(counts, length) - MID_COUNT, 0)
    is_so = (total(darks) > 0) & (mean > limit)
    return [doubt(is_so, Rank.POWER_IN_DARK, score_of(mean, limit), channel)]


def screen(window: Window, body: bytes) -> None:
    most, length, always = int.from_bytes(body[:2], "big"), window.length, window.every_sample
    for channel, (fill, limit) in enumerate(struct.iter_unpack(">HH", body[2:])):
        rows = [[Word(channel), fill & MAX_COUNT]]
        count, is_void = window.add(_bridge, rows, always, length=length, most=most).outputs(2)
        window.bridged.append(count)
        window.voids.setdefault(channel, is_void)
        if window.darks:
            row = window.add(_sum, [[count]], always, length=length)[0], limit, channel
            judged = window.add(_power_in_dark, [[*row, *window.darks]], length=length)
            window.doubts.append(judged[0])
