"""The published search for shapelets: straight pieces of a series, joined a few at a time."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from stefdi.support.arrays import Floats

ZONES = 5
MIN_R_SQUARED, MAX_P_VALUE = 0.5, 0.05
PIECES_A_CANDIDATE = 3
SHORTEST_SHARE, LONGEST_SHARE = 1 / 20, 2 / 5  # shares of the series' length
MIN_POINTS = 4


class Piece(NamedTuple):
    start: int
    end: int
    trend: int  # its angle in steps of 10 degrees, from -9 to 9


class Line(NamedTuple):
    slope: float
    is_significant: bool
    farthest: int  # the point that lies farthest from it


def fit_line(values: Floats) -> Line:
    """Least squares, significant if R² and the F-test's p both pass. A level line passes too."""
    count = len(values)
    time, centred = np.arange(count) - (count - 1) / 2, values - values.mean()
    slope = time @ centred / max(time @ time, 1e-12)
    misses = centred - slope * time
    total, left = centred @ centred, misses @ misses
    is_significant = left <= 1e-12 * total or (
        1 - left / total >= MIN_R_SQUARED
        and fdtrc(1, count - 2, (total - left) / left * (count - 2)) <= MAX_P_VALUE
    )
    return Line(float(slope), bool(is_significant), int(np.abs(misses).argmax()))


def linear_pieces(series: Floats) -> list[Piece]:
    """Five zones, each cut at its farthest point until a line fits; long pieces go in three."""
    # Angles are those of the series drawn in a square.
    square = series * (len(series) / (np.ptp(series) or 1))
    zones = np.linspace(0, len(series), min(ZONES, len(series)) + 1).astype(int).tolist()
    longest = 2 / 3 * len(series) / ZONES
    pieces, waiting = [], list(pairwise(zones))[::-1]
    while waiting:
        start, end = waiting.pop()
        line = fit_line(square[start:end])
        if not line.is_significant:
            cut = start + min(max(line.farthest, 1), end - start - 1)
            waiting += [(cut, end), (start, cut)]
            continue
        degrees = np.degrees(np.arctan(line.slope))
        trend = int(np.sign(degrees) * np.ceil(abs(degrees) / 10))
        parts = 3 if end - start >= max(longest, 3) else 1
        edges = np.linspace(start, end, parts + 1).astype(int).tolist()
        pieces += [Piece(first, last, trend) for first, last in pairwise(edges)]
    return pieces


def _joined(pieces: list[Piece], shortest: int, longest: int) -> Iterator[list[Piece]]:
    for first in range(len(pieces) - PIECES_A_CANDIDATE + 1):
        end = first + PIECES_A_CANDIDATE
        while end < len(pieces) and pieces[end - 1].end - pieces[first].start < shortest:
            end += 1
        if shortest <= pieces[end - 1].end - pieces[first].start <= longest:
            yield pieces[first:end]


def unit_range(values: Floats) -> Floats:
    """From 0 to 1 along the last axis; all 0 if flat."""
    span = np.ptp(values, axis=-1, keepdims=True)
    return np.asarray((values - values.min(axis=-1, keepdims=True)) / np.where(span, span, 1))


def candidates(series: Floats) -> list[Floats]:
    """Stretches of several trends, from 0 to 1. Those alike in trends and lengths become one."""
    shortest = max(round(SHORTEST_SHARE * len(series)), MIN_POINTS)
    longest = max(int(LONGEST_SHARE * len(series)), shortest)
    similar = defaultdict(list)
    for joined in _joined(linear_pieces(series), shortest, longest):
        # Neighbours of one trend count as one piece.
        outline = tuple(
            (trend, sum(piece.end - piece.start for piece in own))
            for trend, own in groupby(joined, lambda piece: piece.trend)
        )
        similar[outline].append(unit_range(series[joined[0].start : joined[-1].end]))
    return [np.mean(parts, axis=0) for parts in similar.values()] or [unit_range(series[:longest])]
