"""Models of every kind and stage, for the tests of exports and processors."""

import warnings
from functools import cache, partial
from pathlib import Path

import stefdi
from tests import related_plant as plant
from tests.batteries import battery, pack_model

FORMATS = Path(__file__).parents[1] / "formats"


@cache
def battery_monitor():
    with warnings.catch_warnings(action="ignore"):
        return stefdi.TelemetryMonitor().fit(battery()).model_


def troubled_plant():
    """A disobeyed command, a lost string with its symptoms, and a mode that was never seen."""
    faults = (plant.heater_stuck_on, 180, 240), (plant.lost_string, 420, None)
    table = plant.run_with(*faults, rows=700)
    table.loc[300:330, "mode"] = "SAFE"
    return table


# What makes each, by its name.
SAMPLES = {
    **{path.stem: partial(stefdi.load, path) for path in sorted(FORMATS.glob("*.stef"))},
    "panel": partial(stefdi.load, "panel"),
    "monitor": battery_monitor,
    "relations": plant.related_monitor,
    "forecaster": pack_model,
}
