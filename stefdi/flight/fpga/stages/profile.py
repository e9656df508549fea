"""A channel's time bins, noise and shape, from running sums (profile.c and short_prony.c)."""

from collections.abc import Sequence
from itertools import pairwise

from stefdi.core.engine import MAX_COUNT, MID_COUNT
from stefdi.core.stages import BLOCK
from stefdi.flight.fpga.fixed import LOG_ONE, exp2, log2, maximum, minimum, saturate
from stefdi.flight.fpga.program import Operand, Output, Task, When
from stefdi.flight.fpga.stages.prony import short_prony
from stefdi.flight.fpga.stages.window import NoHardwareError, Window
from stefdi.flight.fpga.tracing import Row
from stefdi.flight.fpga.wires import Number, bounds, equal, magnitude, select, total, tree

BLOCK_BITS = 12  # time bin edges are in blocks, times 2^this
FACTOR_BITS = 27


def _scan(row: Row, count: Number, previous: Number, *, length: int) -> Sequence[Number]:
    """The sum of the counts so far, that of the latest block, and the roughness."""
    blocks, phase = length // BLOCK, row.sample & (BLOCK - 1)
    step = select(equal(phase, 1) & (row.sample < blocks * BLOCK), magnitude(previous - count), 0)
    return (
        select(row.is_fresh, 0, row.recall(0, 0, MAX_COUNT * length)) + count,
        select(equal(phase, 0), 0, row.recall(1, 0, MAX_COUNT * BLOCK)) + count,
        select(row.is_fresh, 0, row.recall(2, 0, MAX_COUNT * blocks)) + step,
    )


def _edge(_: Row, so_far: Number, block: Number, past: Number, middle: Number) -> Sequence[Number]:
    return [so_far - middle - ((block * past) >> BLOCK_BITS)]


def _corrected_mean(value: Number, factor: int) -> Number:
    return saturate((value * factor) >> FACTOR_BITS)


def _time_bin(_: Row, before: Number, after: Number, *, factor: int) -> Sequence[Number]:
    return [_corrected_mean(after - before, factor)]


def _segment(row: Row, time_bin: Number, *, shift: int) -> Sequence[Number]:
    return [row.total(time_bin) >> shift]


def _totals(
    _: Row, counts: Number, roughness: Number, *, length: int, factor: int
) -> Sequence[Number]:
    return (
        log2(roughness + length // BLOCK) >> 2,
        _corrected_mean(roughness, factor),
        _corrected_mean(counts - length * MID_COUNT, factor),
    )


def _bend(_: Row, *bins: Number) -> Sequence[Number]:
    slopes: list[Number] = [0, *(after - before for before, after in pairwise(bins))]
    return [saturate(total([magnitude(after - before) for before, after in pairwise(slopes)]) >> 2)]


def _extremes(_: Row, *segments: Number) -> Sequence[Number]:
    return tree(minimum, segments), tree(maximum, segments)


def _time_bins(window: Window, scan: Task, count: int, width: int, factor: int) -> list[Output]:
    """Each edge is taken at the end of the block that holds it, less the share that is past it."""
    edges: list[Operand] = [0]
    for edge in range(width, (count + 1) * width, width):
        sample = -(-edge >> BLOCK_BITS) * BLOCK - 1
        past, middle = -edge % (1 << BLOCK_BITS), edge * (BLOCK * MID_COUNT >> BLOCK_BITS)
        edges.append(window.add(_edge, [[scan[0], scan[1], past, middle]], When(sample, sample))[0])
    return [window.add(_time_bin, [pair], factor=factor)[0] for pair in pairwise(edges)]


def profile(window: Window, body: bytes) -> None:
    channel, segment_count, bins_a_segment, corrections = body[:4]
    if corrections:
        raise NoHardwareError("corrects for the conditions")
    count, length = segment_count * bins_a_segment, window.length
    width = (length // BLOCK << BLOCK_BITS) // count
    factor = exp2(37 * LOG_ONE - bounds(log2(width))[0])

    samples = window.counts(channel)
    scan = window.add(_scan, [[samples, samples.aged(1)]], window.every_sample, length=length)
    segments = bins = _time_bins(window, scan, count, width, factor)
    if bins_a_segment > 1:
        shift = (bins_a_segment - 1).bit_length()
        segments = [
            window.add(_segment, [[each] for each in bins[at : at + bins_a_segment]], shift=shift)[
                0
            ]
            for at in range(0, count, bins_a_segment)
        ]
    totals = window.add(_totals, [[scan[0], scan[2]]], length=length, factor=factor // count)
    log_noise, noise, level = totals.outputs(3)
    extremes = window.add(_extremes, [segments]).outputs(2)
    window.features += [log_noise, log_noise, noise, level, window.add(_bend, [bins])[0], *extremes]
    window.features += [*segments, *bins, *window.add(short_prony, [segments]).outputs(4)]
