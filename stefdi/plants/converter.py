"""The array's boost converter, averaged over its switching, and its maximum-power tracker."""

import numpy as np
from numpy.typing import NDArray

from stefdi.plants.array import VOLTS
from stefdi.support.arrays import Floats

CAPACITANCE = 1e-3  # F, across the array
INDUCTANCE = 5e-3  # H
RESISTANCE = 0.4  # ohm, of the inductor and the switches
BUS_VOLTAGE = 500.0
DUTY_STEP = 0.006  # perturb and observe: 3 V of the array's
TRACKING_SAMPLES = 20  # between two perturbations
PERIOD = 1e-3  # s, between samples
STEPS_A_SAMPLE = 10
SETTLING_SAMPLES = 80


def along(curves: Floats, volts: Floats) -> tuple[Floats, Floats]:
    """Each instance's curve at its own `volts` (instances x any), and the slope there."""
    place = volts / VOLTS[1]
    below = np.clip(place.astype(int), 0, len(VOLTS) - 2)
    low, high = (np.take_along_axis(curves, below + up, axis=1) for up in (0, 1))
    return low + (high - low) * (place - below), (high - low) / VOLTS[1]


def array_voltage(
    before: Floats, after: Floats, onset: NDArray[np.int64], samples: int, rng: np.random.Generator
) -> Floats:
    """Instances x samples, for arrays whose current changes from `before` to `after` at `onset`.

    Each starts near its global maximum of power.
    """
    count = len(before)
    volts = (VOLTS[(before * VOLTS).argmax(axis=1)] + rng.uniform(-3, 3, count))[:, None]
    inductor = along(before, volts)[0]
    duty = 1 - (volts - RESISTANCE * inductor) / BUS_VOLTAGE
    direction = rng.choice([-1.0, 1.0], (count, 1))
    phase = rng.integers(TRACKING_SAMPLES, size=(count, 1))
    last_power = np.zeros((count, 1))
    curves, step, history = before.copy(), PERIOD / STEPS_A_SAMPLE, []
    for sample in range(-SETTLING_SAMPLES, samples):
        curves[onset == sample] = after[onset == sample]
        history.append(volts[:, 0])
        is_due = sample % TRACKING_SAMPLES == phase
        power = volts * along(curves, volts)[0]
        direction = np.where(is_due & (power < last_power), -direction, direction)
        last_power = np.where(is_due, power, last_power)
        duty = np.clip(duty + is_due * direction * DUTY_STEP, 0, 0.95)
        for _ in range(STEPS_A_SAMPLE):
            amperes, slope = along(curves, volts)
            # Implicit in the array's own conductance, which a short makes large.
            volts = volts + step * (amperes - inductor) / (CAPACITANCE - step * slope)
            drive = volts - RESISTANCE * inductor - (1 - duty) * BUS_VOLTAGE
            inductor = np.maximum(inductor + step * drive / INDUCTANCE, 0)  # the diode blocks
    return np.transpose(history[SETTLING_SAMPLES:])
