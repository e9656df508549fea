"""Models of every kind and stage, for the tests of exports and processors."""

import warnings
from functools import cache, partial
from pathlib import Path

import stefdi
from tests.batteries import battery, pack_model

FORMATS = Path(__file__).parents[1] / "formats"


@cache
def battery_monitor():
    with warnings.catch_warnings(action="ignore"):
        return stefdi.TelemetryMonitor().fit(battery()).model_


# What makes each, by its name.
SAMPLES = {
    **{path.stem: partial(stefdi.load, path) for path in sorted(FORMATS.glob("*.stef"))},
    "panel": partial(stefdi.load, "panel"),
    "monitor": battery_monitor,
    "forecaster": pack_model,
}
