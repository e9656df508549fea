"""The relation of a smooth channel to its own past."""

import numpy as np

from stefdi.core import relation_stage as core
from stefdi.core.engine import MID_COUNT
from stefdi.core.relation_stage import Relation, Term
from stefdi.methods.monitor.relations.history import History
from stefdi.methods.monitor.relations.least_squares import squares_of, without_unknown
from stefdi.methods.monitor.relations.tolerances import LEAST_COUNTS

# The past must foretell a reading with under this share of the error that the last reading or the
# mean would make. Otherwise the tests of steps and of levels already see all that it could.
MOST_ERROR = 0.8
MARGIN = 0.5  # The tolerance is the history's largest error, and this share of it more.
LEAST_ROWS = 500


def own_past(history: History, channel: int, slack: float) -> Relation | None:
    """Its terms are those of the row before."""
    terms = [Term(channel, other) for other in (core.NO_OTHER, core.STEP, core.SHORT_MEAN)]
    rows = np.flatnonzero(history.ticks[1:] == 1)
    # The steps from one run to the next count as errors. Without them, the tolerance from a few
    # runs is too close for others: a model of one BIRDS craft then alarms on three times as many.
    table = np.empty((len(terms) + 1, len(rows)))
    table[0] = history.counts(channel, rows + 1) - MID_COUNT
    for column, term in zip(table[1:], terms, strict=True):
        column[:] = history.joined_values(term, rows)
    table, rows = without_unknown(table)
    if len(rows) < LEAST_ROWS:
        return None
    weights, constant = squares_of(table, np.arange(len(rows))).solve()
    wanted, last = table[:2]
    errors = wanted - weights @ table[1:] - constant
    most = float(np.abs(errors).max())
    tolerance = most + slack * max(MARGIN * most, LEAST_COUNTS)
    is_better = errors.std() < MOST_ERROR * min(wanted.std(), (wanted - last).std())
    if not is_better or tolerance > core.MAX_TOLERANCE:
        return None
    sizes = dict(zip(terms, weights.tolist(), strict=True))
    return Relation((), sizes, constant + MID_COUNT, tolerance, tolerance, 0)
