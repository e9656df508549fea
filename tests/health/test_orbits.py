"""An eclipse hides some faults for a while in each orbit. That is no recovery."""

import numpy as np
import pytest

import stefdi
from tests.health.row_plants import ARRAY, BATTERY, ECLIPSE, ORBIT, RowPlant, as_table
from tests.health.test_standing_faults import enable_again, forget, reflash, upload

IN_SUN = ORBIT + 20


def array_that_has_lost_current():
    plant = RowPlant((ARRAY,))
    plant.run(IN_SUN)
    plant.offsets[ARRAY] = -1
    return plant


def run_into_eclipse(plant):
    """The array's reading in the dark is healthy, whatever its fault."""
    plant.run((ORBIT - ECLIPSE - plant.row) % ORBIT)
    plant.offsets.clear()
    return plant.run(20)


@pytest.mark.parametrize("restart", [forget, upload, reflash, enable_again])
def test_starting_the_evidence_anew_in_eclipse_does_not_end_an_arrays_fault(restart):
    plant = array_that_has_lost_current()
    assert ARRAY in run_into_eclipse(plant)
    restart(plant)
    assert ARRAY in plant.run(ECLIPSE - 30) and not plant.computer.recovered()
    assert plant.recovers()


def test_readings_that_are_lost_and_come_back_in_the_dark_do_not_end_an_arrays_fault():
    plant = array_that_has_lost_current()
    assert ARRAY in plant.run(100)
    plant.lost.add(ARRAY)
    assert run_into_eclipse(plant) == {ARRAY: "no reading"}
    plant.lost.clear()
    assert ARRAY in plant.run(ECLIPSE - 20)
    plant.offsets[ARRAY] = -1
    assert ARRAY in plant.run(ORBIT - ECLIPSE - 20) and not plant.computer.recovered()
    assert plant.recovers(2 * ORBIT)


@pytest.mark.parametrize(("channel", "offset"), [(BATTERY, 2), (BATTERY, -3.2), (ARRAY, -0.3)])
def test_an_offset_that_shows_in_a_part_of_each_orbit_stands_once_it_has_come_back(channel, offset):
    plant = RowPlant((channel,))
    plant.run(IN_SUN)
    plant.offsets[channel] = offset
    plant.run(2 * ORBIT)
    since = plant.computer.period
    assert channel in plant.run(6 * ORBIT) and not plant.computer.recovered(since)
    assert plant.recovers(5 * ORBIT // 2)


def alarms_on(history, later):
    model = stefdi.TelemetryMonitor().fit(as_table(["x"], history[:, None])).model_
    return model.monitor(as_table(["x"], later[:, None]))


def temperature(rows, seed):
    noise = np.random.default_rng(seed).uniform(-0.15, 0.15, rows)
    return 15 + 10 * np.sin(2 * np.pi * np.arange(rows) / ORBIT) + noise


@pytest.mark.parametrize("offset", [8, 12, -8, -12])
@pytest.mark.parametrize("phase", [0, 120, 240, 360])
def test_a_settled_offset_stands_while_the_cycle_carries_the_signal_back_into_range(offset, phase):
    later, repair = temperature(16 * ORBIT, 1), 10 * ORBIT
    later[ORBIT + phase : repair] += offset
    alarms = alarms_on(temperature(10 * ORBIT, 0), later)
    assert alarms.dropna(subset="settled_row").last_row.iloc[0] >= repair
    assert alarms.last_row.notna().all()


@pytest.mark.parametrize("gain", [1.1, 1.5])
def test_a_transmitter_that_draws_too_much_is_faulty_between_its_passes_too(gain):
    def current(rows, seed):
        noise = np.random.default_rng(seed).normal(0, 0.01, rows)
        return 0.15 + 1.2 * (np.arange(rows) % 540 < 50) + noise

    later = current(8000, 1)
    later[1100:4400] *= gain
    first = alarms_on(current(5400, 0), later).iloc[0]
    assert first.first_row < 1110 and 4400 <= first.last_row < 4400 + 3 * 540
