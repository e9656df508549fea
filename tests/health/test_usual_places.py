"""A forecaster's faulty cell moves the pack's median. No other cell is blamed or hidden by that."""

from functools import cache

import numpy as np
import pytest

import stefdi
from stefdi.core.engine import to_counts
from stefdi.core.loaded import loaded_of
from tests.health.computer import Computer
from tests.health.row_plants import RowPlant, as_table, cell_names, forecaster

IMBALANCES = (0.8, -2.4, 2.4, 4, -0.8, -4), (-4.5, 9, 0, 4.5, -9)  # mV
FAULTS = {"short": -3.8, "lost": np.nan, "drop": -0.15, "rise": 0.15}  # V


def pack(imbalance, rows, seed):
    charge = 3.8 + 0.15 * np.sin(np.arange(rows) / 60)[:, None]
    noise = np.random.default_rng(seed).normal(0, 0.001, (rows, len(imbalance)))
    return charge + np.array(imbalance) / 1000 + noise


@cache
def forecaster_of(imbalance):
    history = as_table(cell_names(len(imbalance)), pack(imbalance, 3000, 0))
    return stefdi.MenTdForecaster("V_*", horizon=3, limits=(3.2, 4.4)).fit(history).model_


def fly(imbalance, values):
    model = forecaster_of(imbalance)
    computer = Computer(model, period_ms=10_000)
    for counts in to_counts(values, loaded_of(model).description.channels).tolist():
        computer.take_row(counts)
    return computer


def named(computer):
    return {call.watch for call in computer.called("on_alarm")}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("imbalance", IMBALANCES)
def test_only_the_faulty_cell_is_named_and_its_repair_is_a_recovery(imbalance, fault):
    for cell in range(len(imbalance)):
        values = pack(imbalance, 700, 1)
        values[100:500, cell] += FAULTS[fault]
        computer = fly(imbalance, values)
        assert named(computer) == {cell} and computer.confirmed == ["healthy"]
        recoveries = [call.period >= 500 for call in computer.called("on_recovery")]
        assert recoveries == ([] if fault == "lost" else [True])


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("imbalance", IMBALANCES)
def test_a_second_and_slighter_fault_is_named_too(imbalance, fault):
    for first in range(len(imbalance)):
        second = (first + 2) % len(imbalance)
        values = pack(imbalance, 600, 1)
        values[100:, first] += FAULTS[fault]
        values[300:, second] -= 0.02
        assert named(fly(imbalance, values)) == {first, second}


def test_a_cell_that_is_warned_of_and_then_shorts_is_reported_again():
    plant = RowPlant(cell_names(6), forecaster)
    plant.run(100)
    plant.offsets["V_2"] = -0.1
    assert plant.run(100) == {"V_2": "below the pack"}
    plant.held["V_2"] = 0.0
    assert plant.run(50) == {"V_2": "no reading"}
    faults = [call.state for call in plant.computer.called("on_fault")]
    assert faults == ["below the pack", "no reading"] and not plant.computer.recovered()
    assert plant.recovers()


def test_a_short_whose_every_third_row_is_lost_is_a_fault():
    plant = RowPlant(cell_names(4), forecaster)
    plant.run(100)
    plant.held["V_2"] = 0.0
    for row in range(90):
        plant.lost = {"V_2"} if row % 3 == 0 else set()
        plant.run()
    assert [call.state for call in plant.computer.called("on_fault")] == ["no reading"]
    assert plant.recovers()


def test_a_predictor_that_is_out_of_range_does_not_take_over_the_packs_warning():
    def with_load(rows, seed):
        load = np.cos(np.arange(rows) / 60) + np.random.default_rng(seed).normal(0, 0.01, rows)
        return np.column_stack([pack(IMBALANCES[0], rows, seed), load])

    history = as_table([*cell_names(6), "heater"], with_load(3000, 0))
    estimator = stefdi.MenTdForecaster("V_*", horizon=3, limits=(3.5, 4.4), channels=["heater"])
    model, values = estimator.fit(history).model_, with_load(400, 1)
    values[:, :6] -= np.linspace(0, 0.9, 400).clip(0, 0.5)[:, None]
    values[300:, 6] = 1000
    computer = Computer(model, period_ms=10_000)
    for counts in to_counts(values, loaded_of(model).description.channels).tolist():
        computer.take_row(counts)
    assert [call.state for call in computer.called("on_alarm")] == ["low"]
