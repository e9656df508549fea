"""An eclipse hides some faults for a while in each orbit. That is no recovery."""

import pytest

from tests.health.row_plants import ARRAY, BATTERY, ECLIPSE, ORBIT, RowPlant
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
    assert plant.recovers()


@pytest.mark.parametrize(("channel", "offset"), [(BATTERY, 2), (BATTERY, -3.2), (ARRAY, -0.3)])
def test_an_offset_that_shows_in_a_part_of_each_orbit_stands_once_it_has_come_back(channel, offset):
    plant = RowPlant((channel,))
    plant.run(IN_SUN)
    plant.offsets[channel] = offset
    plant.run(2 * ORBIT)
    since = plant.computer.period
    assert channel in plant.run(6 * ORBIT) and not plant.computer.recovered(since)
    assert plant.recovers(2 * ORBIT)
