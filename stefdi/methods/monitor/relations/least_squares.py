"""Least squares on any number of rows, which are taken a block at a time."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from stefdi.support.arrays import Floats, Integers

BLOCK_ROWS = 4096  # A block of this many rows stays in the processor's cache.


def _triangle(table: Floats) -> Floats:
    return np.asarray(np.linalg.qr(table, "r"))


@dataclass(frozen=True)
class Squares:
    """All that a fit needs of some rows. The first column is explained by the others.

    Adding the `Squares` of two sets of rows gives that of all their rows together.
    """

    rows: int
    sums: Floats
    # The R of the centred columns' QR. Sums of products would lose half of the digits.
    triangle: Floats

    def __add__(self, other: "Squares") -> "Squares":
        rows = self.rows + other.rows
        apart = self.sums / self.rows - other.sums / other.rows
        between = apart * np.sqrt(self.rows * other.rows / rows)
        triangle = _triangle(np.vstack([self.triangle, other.triangle, between]))
        return Squares(rows, self.sums + other.sums, triangle)

    def solve(self) -> tuple[Floats, float]:
        """The coefficients, and the constant."""
        means, wanted, terms = self.sums / self.rows, self.triangle[:, 0], self.triangle[:, 1:]
        sizes = np.sqrt((terms**2).sum(axis=0) / self.rows).clip(1e-9)
        weights = np.linalg.lstsq(terms / sizes, wanted, rcond=1e-6)[0] / sizes
        return weights, float(means[0] - means[1:] @ weights)


def _of_block(columns: Floats) -> Squares:
    rows, sums = columns.shape[1], columns.sum(axis=1)
    return Squares(rows, sums, _triangle((columns - sums[:, None] / rows).T))


def squares_of(columns: Floats, rows: Integers) -> Squares:
    """`columns` are columns x rows, of which these `rows` count."""
    blocks = np.array_split(rows, len(rows) // BLOCK_ROWS + 1)
    # Each column is indexed alone, since `np.take` would copy a whole table that is not contiguous.
    return reduce(add, (_of_block(np.array([each[own] for each in columns])) for own in blocks))


def without_unknown(columns: Floats) -> tuple[Floats, Integers]:
    """Close up, in place, the rows in which no column is NaN. Also returns which those were."""
    kept = np.flatnonzero(~np.isnan(columns.sum(axis=0)))
    if len(kept) < columns.shape[1]:
        for column in columns:
            column[: len(kept)] = column[kept]
    return columns[:, : len(kept)], kept
