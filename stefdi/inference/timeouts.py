"""How long darkness or missing data may last before a classifier reports it."""

import math
from numbers import Real

from stefdi.core.engine import (
    Timeouts,
)
from stefdi.core.loaded import LoadedModel
from stefdi.errors import require

UNTIMED_PERIOD = 0.001  # The flight task takes this many seconds a sample if a model has no rate.


def timeouts_for(
    model: LoadedModel, dark: float | None = None, missing: float | None = None
) -> Timeouts:
    """From seconds to windows. None is the usual time, and 0 is never."""
    seconds = model.window * (model.description.period or UNTIMED_PERIOD)
    windows = list(Timeouts.usual(round(1000 * seconds)))
    for place, given in enumerate((dark, missing)):
        if given is not None:
            require(
                isinstance(given, Real) and given >= 0,
                f"A timeout must be a number of seconds, from 0 up, not {given!r}.",
            )
            windows[place] = math.ceil(min(given / seconds, 2**32 - 1) - 1e-9)
    return Timeouts(*windows)
