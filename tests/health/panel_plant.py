"""A swept panel whose modules and sensors fail on demand, wired to a flight computer."""

from functools import cache

import numpy as np

import stefdi
from stefdi.core import modelfile
from stefdi.core.sections import Section
from tests.flight.rig import PANEL, shipped
from tests.health.computer import DARK_AFTER, MISSING_AFTER, Computer

SOUND, OPEN = "N", "A5"
TEMPERATURE = 28.0  # °C
NOISE = 0.01  # of the healthy peak
DARK_WINDOWS, MISSING_WINDOWS = 100, 20  # the timeouts, cut short so that a test can outlast them
AGEING_RATE = 0.00015  # a window; the task follows up to 0.00025
# What a sensor reads, over the truth.
SENSOR_GAINS = {"sound": 1.0, "dead": np.nan, "zero": 0.0, "slightly high": 1.3, "high": 1.5}
SPARE_SECTION = 250


@cache
def sweep(label, irradiance, temperature=TEMPERATURE):
    states = [fault for fault in PANEL.faults if fault.label == label]
    return PANEL.power(states[len(states) // 2], irradiance, temperature)


@cache
def noise():
    return np.random.default_rng(0).normal(0, NOISE * PANEL.peak_power, (1024, PANEL.samples))


@cache
def rebuilt_panel(version=1):
    """The shipped model under another CRC, as a new build of the flight software would hold."""
    sections = modelfile.unpack(bytes(shipped("panel")))
    return stefdi.Model(modelfile.pack([*sections, Section(SPARE_SECTION, bytes(version))]))


class PanelPlant:
    """Set the attributes, which are the truth, and then `run`."""

    def __init__(self, groups, light_sensor="sound", seed=0, **fields):
        modules = len(groups)
        self.computer = Computer(shipped("panel"), modules, groups, **fields)
        self.computer.set({DARK_AFTER: DARK_WINDOWS, MISSING_AFTER: MISSING_WINDOWS})
        self.labels, self.is_lost = [SOUND] * modules, [False] * modules
        self.irradiance, self.temperature, self.gain = 1200, TEMPERATURE, 1.0
        self.light_sensor, self.thermistor = light_sensor, "sound"
        self._rng = np.random.default_rng(seed)

    def run(self, windows=1):
        """Returns the confirmed states."""
        modules = len(self.labels)
        power = self.gain * np.array(
            [sweep(label, self.irradiance, self.temperature) for label in self.labels]
        )
        power[self.is_lost] = np.nan
        light = self.irradiance * SENSOR_GAINS[self.light_sensor]
        sensed = np.array([[light, self.temperature * SENSOR_GAINS[self.thermistor]]] * modules)
        for picks in self._rng.integers(len(noise()), size=(windows, modules)):
            self.computer.take_window(power + noise()[picks], sensed)
        return self.computer.confirmed

    def age_to(self, gain):
        while self.gain > gain:
            self.gain *= 1 - AGEING_RATE
            self.run()
        return self.computer.confirmed
