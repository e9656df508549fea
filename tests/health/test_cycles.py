"""A signal's cycle carries it back into its range in every orbit, while its fault stands."""

from functools import cache

import numpy as np
import pytest

import stefdi
from stefdi.core.engine import to_counts
from stefdi.core.loaded import loaded_of
from stefdi.core.monitor_stage import CYCLE_ROWS, MonitorStage
from tests.health.computer import Computer
from tests.health.row_plants import as_table

SUNLIT = 0.63  # This share of each orbit is in the sun.
NOISE = 0.003


def battery_current(phase):
    return np.where(phase < SUNLIT, np.minimum(2, 2 * np.exp(-10 * (phase - 0.3))), -1.5)


def battery_voltage(phase):
    charging = np.minimum(8.2, 7.4 + 2.5 * phase)
    return np.where(phase < SUNLIT, charging, 7.9 - 0.5 * (phase - SUNLIT) / (1 - SUNLIT))


def array_current(phase):
    return np.maximum(0, 2 * np.sin(np.pi * phase / SUNLIT))


def face_temperature(phase):
    return 10 + 25 * np.sin(2 * np.pi * phase)


def readings(signal, orbit, orbits, seed):
    rows = np.arange(orbit * orbits)
    return signal(rows % orbit / orbit) + np.random.default_rng(seed).normal(0, NOISE, len(rows))


@cache
def monitor_of(signal, orbit):
    history = readings(signal, orbit, 12, 0)
    return stefdi.TelemetryMonitor().fit(as_table(["x"], history[:, None])).model_


def feed(computer, values):
    inputs = loaded_of(computer.model).description.channels
    for counts in to_counts(values[:, None], inputs).tolist():
        computer.take_row(counts)
    return computer


def fly(model, values):
    return feed(Computer(model, period_ms=10_000), values)


def periods_of(computer, hook):
    return [call.period for call in computer.called(hook)]


@pytest.mark.parametrize("onset", [1.1, 1.5, 1.8])
@pytest.mark.parametrize(
    ("signal", "orbit", "gain", "offset"),
    [
        (battery_current, 560, 2, 0),
        (battery_current, 190, 1.5, 0),
        (battery_current, 1100, 1, -1),
        (battery_voltage, 1100, 1.3, 0),
        (battery_voltage, 560, 1, 0.4),
        (array_current, 560, 1.5, 0),
        (face_temperature, 560, 1.5, 0),
        (face_temperature, 1100, 1, 20),
    ],
)
def test_a_fault_recovers_once_and_only_after_its_repair(signal, orbit, gain, offset, onset):
    values = readings(signal, orbit, 13, 1)
    fault = slice(round(onset * orbit), 8 * orbit)
    values[fault] = gain * values[fault] + offset
    computer = fly(monitor_of(signal, orbit), values)
    assert fault.start <= periods_of(computer, "on_fault")[0] < fault.start + orbit
    [recovery] = periods_of(computer, "on_recovery")
    assert recovery >= fault.stop and computer.confirmed == ["healthy"]


@pytest.mark.parametrize("signal", [battery_current, battery_voltage, face_temperature])
def test_a_spike_does_not_wait_for_the_cycle(signal):
    values = readings(signal, 560, 3, 1)
    values[700] += np.ptp(values) / 2
    [recovery] = periods_of(fly(monitor_of(signal, 560), values), "on_recovery")
    assert recovery < 800


def test_the_end_of_a_spike_is_no_repair_of_a_fault_that_the_cycle_is_hiding():
    values = readings(face_temperature, 560, 8, 1)
    values[600:] += 20
    values[3 * 560 + 420] -= 60
    computer = fly(monitor_of(face_temperature, 560), values)
    assert computer.called("on_fault") and not computer.recovered()


@pytest.mark.parametrize("orbit", [190, 560, 1100])
@pytest.mark.parametrize("signal", [battery_current, array_current, face_temperature])
def test_training_finds_the_length_of_the_orbit(signal, orbit):
    [watch] = MonitorStage.of(loaded_of(monitor_of(signal, orbit)).engine).watches
    assert watch["pattern"] == round(orbit / CYCLE_ROWS)


@pytest.mark.parametrize("lost", [8, 30, 100])
@pytest.mark.parametrize("orbit", [1, 3])
def test_rows_that_are_lost_as_the_signal_comes_back_into_range_are_no_repair(orbit, lost):
    values = readings(face_temperature, 560, 6, 1)
    values[616:] += 20
    back_in_range = 560 * orbit + 240
    values[back_in_range - lost // 2 : back_in_range + lost // 2] = np.nan
    assert not fly(monitor_of(face_temperature, 560), values).recovered()


@pytest.mark.parametrize("row", [900, 2020])
def test_a_reflash_to_other_counts_while_the_cycle_hides_the_fault_is_no_repair(row):
    history = as_table(["x"], readings(battery_voltage, 560, 12, 0)[:, None])
    values = readings(battery_voltage, 560, 6, 1)
    values[616:] += 0.4
    computer = fly(monitor_of(battery_voltage, 560), values[:row])
    computer.reset(stefdi.TelemetryMonitor(red={"x": (-300, 400)}).fit(history).model_)
    assert feed(computer, values[row:]).called("on_fault") and not computer.recovered()


def test_a_spike_soon_after_a_recovery_is_not_taken_for_the_same_fault():
    values = readings(battery_current, 560, 10, 1)
    values[616 : 4 * 560] *= 1.5
    model = monitor_of(battery_current, 560)
    spike = periods_of(fly(model, values), "on_recovery")[0] + 100
    values[spike] = 7
    assert periods_of(fly(model, values), "on_recovery")[1] < spike + 300


@pytest.mark.parametrize("row", [740, 1871, 3000])
@pytest.mark.parametrize("how", ["missed", "disabled", "wild"])
def test_a_part_of_the_cycle_that_goes_unseen_is_no_sign_of_health(how, row):
    values = readings(face_temperature, 560, 8, 1)
    values[700:] += 15
    computer = fly(monitor_of(face_temperature, 560), values[:row])
    if how == "missed":
        computer.rig.tick += 300
    elif how == "disabled":
        computer.enable(0, False)
        feed(computer, values[row : row + 300]).enable(0, True)
    else:
        feed(computer, np.r_[1e6, values[row + 1 : row + 300]])
    assert not feed(computer, values[row + 300 :]).recovered()


@pytest.mark.parametrize(("rows", "size"), [(3, -0.5), (6, 0.25)])
def test_a_transient_ends_by_itself_and_hides_no_later_fault(rows, size):
    values = readings(battery_voltage, 560, 4, 1)
    values[760 : 760 + rows] += size
    values[1000:] += np.sign(size) * 0.4
    computer = fly(monitor_of(battery_voltage, 560), values)
    [recovery] = periods_of(computer, "on_recovery")
    assert recovery < 1000 <= periods_of(computer, "on_fault")[1]


@pytest.mark.parametrize(("signal", "most"), [(battery_voltage, 7.96), (battery_current, 0.95)])
def test_a_signal_that_is_clipped_in_a_part_of_each_cycle_does_not_recover(signal, most):
    values = readings(signal, 560, 7, 1)
    values[560:] = values[560:].clip(max=most)
    computer = fly(monitor_of(signal, 560), values)
    assert computer.called("on_fault") and not computer.recovered()
