"""A relation's coefficients, and how far its residuals may go in health."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stefdi.core import relation_stage as core
from stefdi.core.engine import MID_COUNT
from stefdi.core.relation_stage import Condition, Entry, Relation, Term
from stefdi.methods.monitor.relations.history import History
from stefdi.methods.monitor.relations.least_squares import squares_of, without_unknown
from stefdi.methods.monitor.relations.names import CURRENT
from stefdi.methods.monitor.relations.series import mean_over
from stefdi.methods.monitor.relations.terms import ROWS_A_TERM
from stefdi.support.arrays import Floats, Integers

# A tolerance is the most that a mean reached in rows that were not fitted, and as much again.
MARGIN = 1.0
# The means of a relation that is seldom valid have had little chance to stray, so each counts as
# having reached this many of its deviations.
DEVIATIONS = 3
# A week shows no ageing, so this share of the range over which the terms move is always allowed,
# or of a current's own size.
AGEING = 0.03
LEAST_SHARE = 0.005  # This share of the channel's own range is, too.
SUM_AGEING = 0.01  # In a sum of currents, only the sensors age.
SUM_GAINS = 0.05  # Each current in such a sum counts a whole number of times, to within this.
LEAST_COUNTS = 1.5
SEASONAL_SHARE = 0.015  # Light that grazes a face, or comes from the Earth, adds this much.
SEASONS = 2.5  # A relation that is no law is allowed this many times those.
# To end its alarm, a relation must hold for its share of about two low orbits at 10 s a row, since
# a fault may show in only a part of each.
PROOF_ROWS, LEAST_PROOF_ROWS = 1024, 32
LEAST_LIT = 0.005  # A relation that is lit in a smaller share of its rows is of the dark itself.
CAPACITY_AGEING = 0.1  # A gauge may come to move faster by this share.


class Fitted(NamedTuple):
    relation: Relation
    rows: Integers  # those that it judges
    residuals: Floats  # each from a fit to the other half of those rows


def reaches_of(lengths: Sequence[int], residuals: Floats) -> Iterator[float]:
    """How far a mean strays, over each of these numbers of rows."""
    short = mean_over(core.SHORT_ROWS, residuals)
    square = np.mean(short**2)
    for rows in lengths:
        means = short if rows == core.SHORT_ROWS else mean_over(rows, residuals)
        # Errors that last a short mean's time are taken to be unrelated to those that follow.
        deviation = np.sqrt(square * core.SHORT_ROWS / rows)
        yield float(max(np.abs(means).max(), DEVIATIONS * max(deviation, means.std())))


def _is_sum(history: History, target: int, terms: Sequence[Term], weights: Floats) -> bool:
    """Whether it is Kirchhoff's law. Currents that are alike may stand in for each other."""
    scales, gains = history.scales, []
    for term, weight in zip(terms, weights, strict=True):
        if not history.is_supply[term.channel]:
            if term != Term(term.channel) or history.quantities[term.channel] != CURRENT:
                return False
            gains.append(weight * 2.0 ** (scales[target].exponent - scales[term.channel].exponent))
    is_whole = np.abs(gains - np.rint(gains)) < SUM_GAINS
    return history.quantities[target] == CURRENT and len(gains) > 1 and bool(is_whole.all())


def fit_relation(
    history: History,
    target: int,
    conditions: Sequence[Condition],
    terms: Sequence[Term],
    slack: float,
    seasonal_span: float | None,
    factor: int | None = None,
) -> Fitted | None:
    """None if too few rows meet the conditions, or the core cannot hold the numbers.

    `seasonal_span` is None for a law, and otherwise the range in counts that a season could give
    the channel. With a `factor`, the terms explain the product of the target and that channel.
    """
    rows = history.readings(target)
    rows = rows[history.meet(conditions, rows)]
    left = Term(target) if factor is None else Term(target, factor)
    table = np.empty((len(terms) + 1, len(rows)))
    for column, term in zip(table, (left, *terms), strict=True):
        column[:] = history.values(term, rows)
    table, kept = without_unknown(table)
    rows = rows[kept]
    if len(rows) < ROWS_A_TERM * max(len(terms), 1):
        return None
    is_fitted = ~history.is_at_edge[rows]
    is_fitted |= is_fitted.mean() < 1 / 2
    fitted = np.flatnonzero(is_fitted)
    # Dividing by the factor's usual value keeps the residual in the target's counts.
    usual = 1.0 if factor is None else float(history.values(Term(factor), rows).mean()) or 1.0
    table[0] /= usual
    halves = np.array_split(fitted, 2)
    first, second = (squares_of(table, own) for own in halves)
    weights, constant = (first + second).solve()
    wanted, table = table[0], table[1:]
    explained = weights @ table
    residuals = wanted - explained - constant
    for own, other in zip(halves, (second, first), strict=True):
        other_weights, other_constant = other.solve()
        span = slice(own[0], own[-1] + 1)
        errors = wanted[span] - other_weights @ table[:, span] - other_constant
        np.copyto(residuals[span], errors, where=is_fitted[span])
    moved = np.ptp(explained)
    ageing = AGEING
    if Term(target, core.SHORT_MEAN) in terms:
        moved, ageing = np.abs(table[-1] * weights[-1]).mean(), CAPACITY_AGEING
    if history.quantities[target] == CURRENT or history.is_source(target):
        moved = max(moved, np.abs(history.sizes(target, rows)).mean())
    is_sum = factor is None and _is_sum(history, target, terms, weights)
    ageing = SUM_AGEING if is_sum else ageing
    least = max(ageing * moved, LEAST_SHARE * history.spans[target], LEAST_COUNTS)
    if seasonal_span is not None and not is_sum:
        least = SEASONS * max(least, SEASONAL_SHARE * seasonal_span)
    # The core holds each row within a few tolerances, so a stray one must not widen them here.
    reach = core.RESIDUAL_REACH * max(np.quantile(np.abs(residuals[fitted]), 0.995), least)
    # But a row that an operator has vouched for is no stray, however few such rows there are.
    for channel in {each for term in (left, *terms) for each in term.channels}:
        if (is_vouched := history.is_vouched[:, channel]).any():
            reach = np.abs(residuals[is_fitted & is_vouched[rows]]).max(initial=reach)
    clipped = residuals[fitted].clip(-reach, reach)
    short, long = reaches_of((core.SHORT_ROWS, core.LONG_ROWS), clipped)
    tolerance = short + slack * max(MARGIN * short, least)
    sizes = dict(zip(terms, weights.tolist(), strict=True))
    if factor is not None:
        sizes = {Term(target): 1.0, left: -1 / usual, **sizes}
    if tolerance > core.MAX_TOLERANCE or any(
        abs(sizes[each]) * each.one >= 2**31 for each in sizes
    ):
        return None
    # A loss cannot show where a source gives nothing, so those rows are no proof of its repair.
    is_lit = np.abs(explained + constant) > core.DARK_TOLERANCES * tolerance
    hides = history.is_source(target) and history.zeros[target] == MID_COUNT and factor is None
    hides = hides and LEAST_LIT < is_lit.mean() < 1
    proving_rows = int(is_lit.sum()) if hides else len(rows)
    relation = Relation(
        tuple(conditions),
        sizes,
        constant + MID_COUNT,
        tolerance,
        min(long + slack * max(MARGIN * long, least), tolerance),
        max(PROOF_ROWS * proving_rows // len(history.ticks), LEAST_PROOF_ROWS),
        core.HIDES_IN_DARK * bool(hides),
    )
    return Fitted(relation, rows, residuals)


def _noise_bound(fits: Sequence[Fitted], slack: float) -> int:
    """The bound on the mean size of a channel's residuals, in the core's scale."""
    order = np.argsort(np.concatenate([each.rows for each in fits]), kind="stable")
    sizes = np.concatenate([np.abs(each.residuals) / each.relation.tolerance for each in fits])
    most = mean_over(core.NOISE_ROWS, sizes[order].clip(0, core.RESIDUAL_REACH)).max()
    return round(core.RESIDUAL_ONE * (most + slack * max(MARGIN * most, 0.5)))


def entry_of(fits: Sequence[Fitted], slack: float) -> Entry:
    """A channel's relations and the bound on their noise, without the rows that they were fitted
    to. Those of every channel would not fit in memory."""
    return Entry(tuple(each.relation for each in fits), noise=_noise_bound(fits, slack))
