"""What the craft reports of its true state: its channels, their names, and their errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stefdi.plants.eps.bus import FULL_VOLTS
from stefdi.plants.eps.chance import STEP, generator, seconds_of
from stefdi.plants.eps.craft import CELL, Craft
from stefdi.plants.eps.faults import Fault, severity
from stefdi.plants.eps.mission import Signals
from stefdi.plants.eps.operations import MODES
from stefdi.support.arrays import Floats

TOP_COUNT = 4095
TEMPERATURE_ROWS = 60 // STEP
GAIN_ERROR = 0.005
HEADROOM = 1.6  # a current sensor's full scale, as a multiple of its unit's usual most
UNITS = {"voltage": "V", "current": "A", "temperature": "degC", "light": "W/m2", "gauge": "%"}
# Craft differ in how they name a channel. Each style has a word for each quantity, and a pattern.
QUANTITIES = ("voltage", "current", "temperature", "light", "gauge", "command")
NAMING_STYLES = (
    (("voltage", "current", "temperature", "sun", "charge", "cmd"), "{unit}_{word}"),
    (("V", "I", "T", "CSS", "SOC", "EN"), "EPS_{UNIT}_{word}"),
    (("v", "i", "temp", "pd", "soc", "sw"), "{word}_{unit}"),
)
FLAG_STYLES = ((0, 1), (False, True), ("OFF", "ON"))


@dataclass(frozen=True)
class Sensor:
    """A converter of 12 bits, whose counts run from `low` to `high`."""

    low: float
    high: float
    gain: float
    noise_counts: float

    def read(self, values: Floats, rng: np.random.Generator) -> Floats:
        count = (self.high - self.low) / TOP_COUNT
        counts = (self.gain * values - self.low) / count
        counts += self.noise_counts * rng.standard_normal(len(values))
        return np.asarray(self.low + count * np.clip(np.rint(counts), 0, TOP_COUNT))


def _ranges(craft: Craft) -> dict[tuple[str, str], tuple[float, float]]:
    battery, ranges = craft.battery, {}
    for face in craft.faces:
        ranges[face.name, "voltage"] = (0.0, 1.35 * face.cells * CELL.open_circuit_voltage)
        ranges[face.name, "current"] = (0.0, HEADROOM * face.strings * CELL.short_circuit_current)
        ranges[face.name, "temperature"] = (-100.0, 130.0)
        if face.has_sun_sensor:
            ranges[face.name, "light"] = (0.0, 2000.0)
    usual = {load.name: load.watts / battery.nominal_volts for load in craft.loads}
    usual["heater"] = battery.nominal_volts / battery.heater_ohms
    most = HEADROOM * sum(usual.values())
    either_way = max(most, battery.ampere_hours)
    volts = (0.0, 1.2 * battery.cells * FULL_VOLTS)
    return {
        **ranges,
        ("battery", "voltage"): volts,
        ("battery", "current"): (-either_way, either_way),
        ("battery", "temperature"): (-40.0, 85.0),
        ("battery", "gauge"): (0.0, 110.0),
        ("bus", "voltage"): volts,
        ("bus", "current"): (0.0, most),
        **{(name, "current"): (0.0, HEADROOM * amperes) for name, amperes in usual.items()},
    }


class Telemetry:
    """One craft's channels. Call `day` for one day after another."""

    def __init__(self, craft: Craft, fault: Fault | None = None) -> None:
        self._seed, self._fault = craft.seed, fault
        rng = generator(craft.seed, "sensors")
        self._words, self._pattern = NAMING_STYLES[rng.integers(len(NAMING_STYLES))]
        self._flags = np.array(FLAG_STYLES[rng.integers(len(FLAG_STYLES))])
        self._modes = np.char.upper(MODES) if rng.random() < 0.5 else np.arange(len(MODES))
        self._holds_temperatures, self._uses_milliamps = rng.random(2) < 0.5
        noise_counts = rng.uniform(0.7, 3)
        self.sensors = {
            key: Sensor(*span, rng.normal(1, GAIN_ERROR), noise_counts * rng.uniform(0.6, 1.4))
            for key, span in _ranges(craft).items()
        }
        self._frozen_reading: float | None = None

    def name(self, unit: str, quantity: str) -> str:
        if unit == "craft":
            return quantity
        word = self._words[QUANTITIES.index(quantity)]
        return self._pattern.format(unit=unit, UNIT=unit.upper(), word=word)

    def day(self, day: int, signals: Signals) -> dict[str, Any]:
        """The day's columns, by their headers."""
        columns = {}
        for key in self.sensors:
            values, unit = self._read(key, day, signals[key]), UNITS[key[1]]
            if unit == "A" and self._uses_milliamps:
                columns[f"{self.name(*key)} [mA]"] = (1000 * values).round(2)
            else:
                columns[f"{self.name(*key)} [{unit}]"] = values.round(5 if unit in "VA" else 2)
        for key, values in signals.items():
            if key[1] in ("mode", "eclipse", "command"):
                words = self._modes if key[1] == "mode" else self._flags
                columns[self.name(*key)] = words[values.astype(int)]
        return columns

    def _read(self, key: tuple[str, str], day: int, values: Floats) -> Floats:
        (unit, quantity), sensor, seconds = key, self.sensors[key], seconds_of(day)
        if quantity == "current":
            values = values + sensor.high * severity(self._fault, "sensor-drift", unit, seconds)
        readings = sensor.read(values, generator(self._seed, f"noise of {unit} {quantity}", day))
        if quantity != "temperature":
            return readings
        is_frozen = severity(self._fault, "frozen-thermistor", unit, seconds) > 0
        if is_frozen.any():
            if self._frozen_reading is None:
                self._frozen_reading = readings[is_frozen][0]
            readings[is_frozen] = self._frozen_reading
        age = np.arange(len(readings)) % TEMPERATURE_ROWS
        held = readings[np.arange(len(readings)) - age]
        return held if self._holds_temperatures else np.where(age == 0, held, np.nan)
