"""Choosing the few terms that explain a channel in some rows."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from stefdi.core.relation_stage import SHORT_MEAN, Term
from stefdi.methods.monitor.relations.history import MOST_UNREAD, History
from stefdi.methods.monitor.relations.names import CURRENT
from stefdi.methods.monitor.relations.prices import term_price
from stefdi.support.arrays import Floats, Integers

BLOCKS = 3  # Each third of the rows is predicted from the other two.
MOST_TERMS = 12
ROWS_A_TERM = 20  # A term needs this many rows to be fitted.
# A load's current moves by the same share as its supply, one way or the other. A fit in which it
# moves by over this many times that has taken the supply's droop for the cause.
MOST_ELASTICITY = 3
# No error counts as less than the rounding of a count, or than this share of the channel's range.
# A closer fit would gain nothing, since a tolerance must allow for ageing.
LEAST_ERROR, LEAST_SHARE = 0.5, 0.004
_RIDGE = 1e-9


class Fit(NamedTuple):
    terms: tuple[Term, ...]
    error: float  # in counts
    cost: float


def least_error(history: History, target: int) -> float:
    return float(max(LEAST_ERROR, LEAST_SHARE * history.spans[target]))


def standardised(history: History, terms: Sequence[Term], rows: Integers) -> Floats:
    """Rows x (1 and the terms). A term that is not known takes its mean."""
    columns = np.ones((len(terms) + 1, len(rows)))
    for column, term in zip(columns[1:], terms, strict=True):
        values = history.values(term, rows)
        is_known = ~np.isnan(values)
        if is_known.mean() < 1 - MOST_UNREAD:
            column[:] = 0
        else:
            column[:] = np.where(is_known, values - values[is_known].mean(), 0)
            column /= max(column.std(), LEAST_ERROR)
    return columns.T


class _Selection:
    """Least squares on subsets of some terms, from each block's sums of products."""

    def __init__(
        self, history: History, target: int, terms: Sequence[Term], rows: Integers
    ) -> None:
        readings = history.counts(target, rows)
        table = np.column_stack([standardised(history, terms, rows), readings - readings.mean()])
        self.blocks = np.array([part.T @ part for part in np.array_split(table, BLOCKS)])
        self.whole, self.rows, self.terms = self.blocks.sum(axis=0), len(rows), terms
        self.prices = np.array([0, *(term_price(history, target, term) for term in terms)])
        self.least = least_error(history, target)

    def fit(self, columns: list[int]) -> Fit:
        own = self.blocks[:, [*columns, -1]][:, :, [*columns, -1]]
        others = own.sum(axis=0) - own
        ridge = _RIDGE * self.rows * np.eye(len(columns))
        weights = np.linalg.solve(others[:, :-1, :-1] + ridge, others[:, :-1, -1:])[..., 0]
        signed = np.column_stack([weights, -np.ones(BLOCKS)])
        squares = np.einsum("bi,bij,bj->", signed, own, signed)
        error = float(np.sqrt(max(squares, 0) / self.rows + self.least**2))
        terms = tuple(self.terms[column - 1] for column in columns[1:])
        return Fit(terms, error, float(np.log(error) + self.prices[columns].sum()))

    def _forward(self) -> list[int]:
        """Add each time the term that gains most, even at a loss: a sum pays only when whole."""
        left, columns, column = self.whole.copy(), [], 0
        for _ in range(min(MOST_TERMS, self.rows // ROWS_A_TERM) + 1):
            columns.append(column)
            left -= np.outer(left[column], left[column] / left[column, column])
            sizes = left.diagonal()[:-1]
            is_new = sizes > 1000 * _RIDGE * self.rows
            if not is_new.any() or left[-1, -1] < self.rows * self.least**2:
                break
            squares = (left[-1, -1] - left[-1, :-1] ** 2 / np.where(is_new, sizes, 1)).clip(0)
            costs = np.log(squares / self.rows + self.least**2) / 2 + self.prices
            column = int(np.where(is_new, costs, np.inf).argmin())
            if np.isinf(costs[column]) or not is_new[column]:
                break
        return columns

    def best(self) -> Fit:
        columns = self._forward()
        fits = [self.fit(columns[:count]) for count in range(1, len(columns) + 1)]
        count = int(np.argmin([each.cost for each in fits])) + 1
        best, columns = fits[count - 1], columns[:count]
        # Later terms can make an earlier one needless.
        for column in columns[1:-1]:
            fewer = [each for each in columns if each != column]
            if (found := self.fit(fewer)).cost < best.cost:
                best, columns = found, fewer
        return best


def _drooping(history: History, target: int, terms: Sequence[Term], rows: Integers) -> set[int]:
    """The supplies in a current's terms that follow from it, and not it from them."""
    supplies = {term.channel for term in terms if history.is_supply[term.channel]}
    if history.quantities[target] != CURRENT or not supplies:
        return set()
    table, current = standardised(history, terms, rows), history.sizes(target, rows)
    effects = (table * np.linalg.lstsq(table, current)[0])[:, 1:]

    def is_drooping(supply: int) -> bool:
        effect = effects[:, [set(term.channels) == {supply} for term in terms]].sum(axis=1)
        volts = history.sizes(supply, rows)
        most = MOST_ELASTICITY * np.nanstd(volts) / np.nanmean(volts) * np.abs(current).mean()
        return bool(effect.std() > most)

    return set(filter(is_drooping, supplies))


def best_fit(history: History, target: int, inputs: Sequence[int], rows: Integers) -> Fit:
    fit = _cheapest(history, target, inputs, rows)
    if drooping := _drooping(history, target, fit.terms, rows):
        return best_fit(history, target, [each for each in inputs if each not in drooping], rows)
    return fit


def _cheapest(history: History, target: int, inputs: Sequence[int], rows: Integers) -> Fit:
    """First among the `inputs` alone, and then with the products and means of the likeliest."""
    plain = _Selection(history, target, [Term(each) for each in inputs], rows).best()
    own = [each for each in inputs if history.parts[each] == history.parts[target]]
    likeliest = list(dict.fromkeys([*(term.channel for term in plain.terms[:2]), *own[:4]]))
    if not likeliest:
        return plain
    terms = [
        *dict.fromkeys([*plain.terms, *map(Term, likeliest)]),
        *(Term(*pair) for pair in combinations_with_replacement(likeliest, 2)),
        *(Term(each, SHORT_MEAN) for each in likeliest),
    ]
    return min(plain, _Selection(history, target, terms, rows).best(), key=lambda fit: fit.cost)
