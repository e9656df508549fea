"""The relation of a battery's gauge to its current, which shows a loss of capacity."""

import numpy as np

from stefdi.core.engine import MAX_COUNT
from stefdi.core.relation_stage import SHORT_MEAN, Condition, Term
from stefdi.methods.monitor.relations.history import History
from stefdi.methods.monitor.relations.names import is_gauge
from stefdi.methods.monitor.relations.tolerances import Fitted, fit_relation

# The current must explain the gauge's lead over its own mean to within this share of that lead.
MOST_ERROR = 0.3


def fit_gauge(history: History, gauge: int, slack: float) -> Fitted | None:
    """A gauge leads its own short mean by that of the current, over the capacity.

    It is judged only in discharge, since a gauge saturates or is reset when the battery is full.
    """
    batteries = np.flatnonzero(history.is_battery).tolist()
    batteries = [each for each in batteries if each == history.parts[gauge] or len(batteries) == 1]
    if not batteries or not is_gauge(history.scales[gauge]) or history.states[gauge]:
        return None
    [battery], rows = batteries, history.readings(gauge)
    supplies = [each for each in history.of_part(battery) if history.is_supply[each]]
    if not supplies:
        return None
    # The current's sign is a convention, but the voltage falls in discharge under any.
    amps, zero = history.sizes(battery, rows), int(history.zeros[battery])
    volts = history.sizes(supplies[0], rows)
    is_negative = np.nansum(amps * (volts - np.nanmean(volts))) > 0
    discharge = Condition(battery, *((0, zero) if is_negative else (zero, MAX_COUNT)))
    terms = Term(gauge, SHORT_MEAN), Term(battery, SHORT_MEAN)
    fit = fit_relation(history, gauge, [discharge], terms, slack, None)
    if fit is None:
        return None
    lead = history.values(Term(gauge), fit.rows) - history.values(terms[0], fit.rows)
    return fit if fit.residuals.std() < MOST_ERROR * np.abs(lead).mean() else None
