"""Silence must mean health: what a classifier cannot judge is itself reported."""

import numpy as np
import pytest

import stefdi
from stefdi import MtesClassifier, StePronyClassifier
from tests.core.test_stages import RELEASED_PANEL

POWER, LIGHT = "power [W]", "irradiance [W/m²]"


@pytest.fixture(scope="module")
def healthy():
    return stefdi.simulate_panel(faults=["N"], runs=1, windows=20, noise=0.1, seed=1)


def last_row(model, table, **options):
    return stefdi.load(model).diagnose(table, **options).iloc[-1]


@pytest.mark.parametrize("model", ["panel", RELEASED_PANEL], ids=["panel", "released"])
@pytest.mark.parametrize(
    ("column", "value", "reason"),
    [(POWER, 1e5, "over_range"), (POWER, -1e5, "under_range"), (LIGHT, 0, "power_in_dark")],
)
def test_a_gross_fault_is_confirmed_unknown_with_its_reason(healthy, model, column, value, reason):
    row = last_row(
        model, healthy.assign(**{column: healthy[column].where(healthy.time < 5, value)})
    )
    assert (row.confirmed, row.channel, row.reason, row.time) == ("unknown", "power", reason, 9.5)
    assert row.score > 1


@pytest.mark.parametrize("model", ["panel", "panel-power-only"])
def test_a_dead_panel_is_confirmed_with_one_sample_in_twenty_lost(healthy, model):
    dead = np.random.default_rng(0).normal(0, 8, len(healthy))
    dead[np.random.default_rng(1).random(len(dead)) < 0.05] = np.nan
    assert last_row(model, healthy.assign(**{POWER: dead})).confirmed == "A5"


@pytest.mark.parametrize(
    ("option", "values"), [("dark", {POWER: 0, LIGHT: 0}), ("missing", {POWER: np.nan})]
)
def test_darkness_and_missing_data_are_reported_once_they_last(healthy, option, values):
    table = healthy.assign(**{c: healthy[c].where(healthy.time < 4, v) for c, v in values.items()})
    assert last_row("panel", table).confirmed == "N"
    with pytest.warns(UserWarning, match="past its timeout"):
        row = last_row("panel", table, **{f"{option}_timeout": 5})
    assert (row.confirmed, row.reason) == ("unknown", f"lasting_{option}")


@pytest.mark.parametrize("warming", [0, 10])
@pytest.mark.parametrize("method", [StePronyClassifier(), MtesClassifier(cycles=30_000)])
def test_a_pack_at_125_degrees_is_not_healthy(method, warming):
    rng = np.random.default_rng(0)
    volts, heat = rng.normal(3.7, 0.01, (40, 16)), np.linspace(28, 28 + warming, 40)
    X = np.stack([volts, np.broadcast_to(heat[:, None], volts.shape)], axis=1)
    labels = np.where(np.arange(40) % 2, "healthy", "low")
    X[labels == "low", 0] -= 0.3
    model = method.set_params(channels=["cell [V]", "temperature [°C]"]).fit(X, labels).model_
    assert model.diagnose(volts[:8], temperature=44).confirmed.iloc[-1] == "healthy"
    row = model.diagnose(volts[:8], temperature=125).iloc[-1]
    assert (row.confirmed, row.channel) == ("unknown", "temperature")
