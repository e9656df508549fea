"""Models of every kind and stage, for the tests of exports and processors."""

import warnings
from functools import cache
from pathlib import Path

import stefdi
from stefdi.support.resources import WEIGHTS
from tests.batteries import battery

SAMPLES = [*sorted((Path(__file__).parents[1] / "formats").glob("*.stef")), WEIGHTS / "panel.stef"]


@cache
def battery_monitor():
    with warnings.catch_warnings(action="ignore"):
        return stefdi.TelemetryMonitor().fit(battery()).model_
