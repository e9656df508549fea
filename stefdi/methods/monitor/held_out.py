"""Training a monitor, and what its held-out rows say of its false alarms."""

from collections.abc import Sequence
from itertools import compress
from math import ceil, floor, log10
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from stefdi.core.loaded import LoadedModel
from stefdi.inference.alarm_scores import alarm_groups
from stefdi.inference.monitoring import Monitor
from stefdi.methods.common.training import Trained, check_holdout
from stefdi.methods.monitor.rarity import MILLION
from stefdi.methods.monitor.settings import Settings
from stefdi.methods.monitor.training import MIN_READINGS, fit
from stefdi.methods.monitor.vouched import Vouched
from stefdi.support.columns import finite_counts
from stefdi.telemetry.rows import Rows
from stefdi.telemetry.tables.headers import Header, listed

DAY = 86_400
FEW_ROWS = 300  # A shorter history gets a warning.
CONFIDENCE = 0.95


def _judged(monitor: Monitor, rows: Rows) -> tuple[NDArray[np.bool_], list[str]]:
    """Whether each row has an alarm that has not settled, and the watches that ever have one."""
    is_new, is_alarmed = np.zeros(len(rows), bool), np.zeros(len(monitor.names), bool)
    for batch, found in monitor.run(rows):
        if (is_on := found["reason"] != 0).any():
            is_new[batch] = (is_on & (found["is_accepted"] == 0)).any(axis=1)
            is_alarmed |= is_on.any(axis=0)
    return is_new, list(compress(monitor.names, is_alarmed))


def rate_at_most(alarms: int, exposure: float) -> float:
    """The exact upper confidence bound on a Poisson rate, rounded up to three figures.

    The rate is in alarms for each unit of `exposure`. With no alarms it is about 3 / `exposure`.
    """
    rate = float(gammaincinv(alarms + 1, CONFIDENCE)) / exposure
    places = 2 - floor(log10(rate))
    return float(round(ceil(rate * 10**places) / 10**places, places))


def _held_out(
    rows: Rows,
    headers: Sequence[Header],
    period: float | None,
    settings: Settings,
    share: float,
    like: LoadedModel | None,
) -> tuple[dict[str, Any], list[str]]:
    """Train on the earlier rows, and count the false alarms in the last `share` of them.

    Returns the scores, and the names of the watches that raised an alarm.
    """
    first = len(rows) - round(share * len(rows))
    readings = finite_counts(rows.values[:first])
    if first == len(rows) or readings.min() < MIN_READINGS:
        return {"held_out_rows": 0}, []
    held = rows.subset(slice(first, None))
    monitor = Monitor(fit(rows.subset(slice(first)), headers, period, settings, like))
    is_on, alarmed = _judged(monitor, held)
    alarms = len(alarm_groups(is_on, held.run))
    scores = {
        "held_out_rows": len(held),
        "held_out_false_alarms": alarms,
        "false_alarms_per_1000_rows": round(1000 * alarms / len(held), 3),
        "held_out_share_in_alarm": round(float(is_on.mean()), 4),
    }
    most = {"false_alarms_per_million_rows_at_most": rate_at_most(alarms, len(held) / MILLION)}
    if period:
        # A day of telemetry, so that gaps do not flatter the rate.
        days = period * len(held) / DAY
        scores["false_alarms_per_day"] = round(alarms / days, 2)
        most["false_alarms_per_day_at_most"] = rate_at_most(alarms, days)
    return {**scores, **most, "confidence": CONFIDENCE}, alarmed


def train_rows(
    rows: Rows,
    headers: Sequence[Header],
    period: float | None,
    settings: Settings,
    holdout: float = 0.2,
    like: LoadedModel | None = None,
    vouched: Vouched | None = None,
) -> Trained:
    """Score a monitor on held-out rows, and return one that has learnt from all of them.

    History is seldom ample, so none of it is wasted.
    """
    check_holdout(holdout)
    model = fit(rows, headers, period, settings, like, vouched)
    scores, surprising = _held_out(rows, headers, period, settings, holdout, like)
    asked = {"false_alarms_per_million_rows_asked": float(settings.false_alarms)}
    training: dict[str, Any] = {
        "rows": len(rows),
        "sensitivity": settings.sensitivity,
        **scores,
        **asked,
    }
    if named := settings.named_sensitivities(headers):
        training["channel_sensitivity"] = [
            {"channel": headers[at].name, "sensitivity": named[at]} for at in sorted(named)
        ]
    model = model.with_training(training)
    monitor, warnings = Monitor(model), []
    # A correction keeps only part of this model, and lists the alarms of the one that it writes.
    if alarmed := [] if vouched else _judged(monitor, rows)[1]:
        warnings.append(
            f"The model has an alarm for {listed(alarmed)} in its own training rows, so those may "
            "not all be healthy. `stefdi monitor` says why."
        )
    if surprising := [name for name in surprising if name not in alarmed]:
        warnings.append(
            f"In the rows held out, {listed(surprising)} did something new. The model has now "
            "learnt from those too, but more history may be needed."
        )
    if len(rows) < FEW_ROWS and holdout:
        warnings.append(
            f"{len(rows)} rows are little history. Unless they hold all that the channels do in "
            "health, expect false alarms."
        )
    summary = {"method": model.method, **monitor.facts, **model.description.training}
    return Trained(model, summary, warnings)
