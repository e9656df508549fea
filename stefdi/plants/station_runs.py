"""Instances of the station: an operating point, a fault that begins part-way, and sensor noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import wrightomega

from stefdi.errors import require
from stefdi.plants import station
from stefdi.plants.bursts import burst_table
from stefdi.plants.station import BATTERIES, SIGNALS, STATES, STEP, Circuit
from stefdi.support.arrays import Floats

STEPS = 500
ONSET_STEPS = (100, 200)
SETTLING_STEPS = 600
MIN_LIGHT = 0.02  # a share of full sun
BATCH = 440
MAX_INSTANCES = 1_000_000
# What each sensor is built for. Noise is a share of it. The order is that of `SIGNALS`.
FULL_SCALE = {
    "u_w1": 300,
    "u_w2": 300,
    "i_w1": 100,
    "i_w2": 100,
    "i_pvm": 250,
    "p_diff": 30_000,
    "u_120": 150,
    "u_160": 200,
    **{f"u_b{n}": 30 for n in range(1, BATTERIES + 1)},
    "i_bg": 250,
    "i_bat": 250,
    "u_bat": 180,
    "u_pmotor": 120,
    "i_pmotor": 20,
    "i_point": 20,
    "x_diff": 1,
    "i_dc": 80,
    "u_dc": 40,
    "i_ac": 80,
    "u_ac": 150,
}


class Condition(NamedTuple):
    """A fault sets one parameter within a range, on one wing or battery if there are several."""

    location: str
    description: str
    parameter: str | None = None
    low: float = 0
    high: float = 0


CONDITIONS = {
    "F0": Condition("none", "no fault"),
    "F1": Condition("SAW", "shading", "current_share", 0.3, 0.7),
    "F2": Condition("SAW", "too hot", "temperature", 70, 110),
    "F3": Condition("SAW", "too cold", "temperature", -200, -180),
    "F4": Condition("SAW", "line-to-line fault", "shorted_strings", 0.02, 0.1),
    "F5": Condition("SAW", "bypass diodes shorted", "series_share", 0.88, 0.95),
    "F6": Condition("SAW", "degradation", "current_share", 0.75, 0.9),
    "F7": Condition("SAW", "bridging fault", "leak", 1 / 60, 1 / 15),
    "F8": Condition("SAW", "tracking fault", "tracked_voltage", 80, 130),
    "F9": Condition("SAW", "converter open", "tracker_closed"),
    "F10": Condition("PVM", "power channel open", "channel_closed"),
    "F11": Condition("SSU", "shunt unit shorted", "leak", 1, 4),
    "F12": Condition("MBSU", "open circuit", "mbsu_closed"),
    "F13": Condition("SPS", "open circuit", "secondary_closed"),
    "F14": Condition("ESS", "loss of a battery", "battery_share"),
    "F15": Condition("ESS", "cells shorted line to line", "battery_share", 0.6, 0.85),
    "F16": Condition("ESS", "balancing resistor stuck on", "bleed", 0.5, 1.5),
    "F17": Condition("ESS", "converter open", "charger_closed"),
    "F18": Condition("pointing", "motor open", "motor_closed"),
    "F19": Condition("pointing", "sun sensor off", "pointing_bias", 0.01, 0.06),
    "F20": Condition("EPCE", "DC converter open", "ddcu_closed"),
    "F21": Condition("EPCE", "AC converter open", "dacu_closed"),
}


def sound_circuit(count: int, rng: np.random.Generator) -> Circuit:
    """At any time of the orbit, whose light is one cycle of a cosine."""
    light = MIN_LIGHT + (1 - MIN_LIGHT) * np.sin(rng.uniform(0, np.pi, count)) ** 2
    sunlight = station.FULL_SUN * light
    temperature = -30 + 80 * light + rng.uniform(-8, 8, (2, count))
    photocurrent, open_voltage, diode_voltage = station.wing_parameters(sunlight, temperature)
    # The maximum power point of an ideal diode, in closed form.
    omega = wrightomega(
        1 + open_voltage / diode_voltage + np.log(photocurrent / station.WING_CURRENT)
    )
    wings, batteries, one = np.ones((2, count)), np.ones((BATTERIES, count)), np.ones(count)
    return Circuit(
        sunlight=sunlight,
        dc_siemens=rng.uniform(3000, 5500, count) / station.DC_VOLTAGE**2,
        ac_siemens=2 * rng.uniform(1500, 3500, count) / station.AC_PEAK**2,
        ac_phase=rng.uniform(0, 2 * np.pi, count),
        tracked_voltage=diode_voltage * (omega - 1),
        tracked_current=photocurrent * (1 - 1 / omega),
        temperature=temperature,
        current_share=rng.uniform(0.97, 1, (2, count)),
        series_share=wings,
        shorted_strings=0 * wings,
        leak=station.WING_LEAK * wings,
        channel_closed=wings,
        tracker_closed=wings,
        emf=rng.uniform(21, 24, count) + rng.normal(0, 0.1, batteries.shape),
        battery_share=batteries,
        bleed=0 * batteries,
        charger_closed=one,
        mbsu_closed=one,
        secondary_closed=one,
        ddcu_closed=one,
        dacu_closed=one,
        motor_closed=one,
        pointing_bias=0 * one,
    )


def faulty_circuit(
    sound: Circuit, labels: Sequence[str], spread: float, rng: np.random.Generator
) -> Circuit:
    """`spread` is the share of each fault's range, about its middle, that is drawn from."""
    values = {field.name: getattr(sound, field.name).copy() for field in fields(sound)}
    for instance, label in enumerate(labels):
        _, _, parameter, low, high = CONDITIONS[label]
        if parameter:
            rows = np.atleast_2d(values[parameter])
            rows[rng.integers(len(rows)), instance] = (low + high) / 2 + spread * (
                high - low
            ) * rng.uniform(-0.5, 0.5)
    return Circuit(**values)


def _first_guess(circuit: Circuit) -> Floats:
    start: dict[str, Any] = {
        "u_w1": circuit.tracked_voltage[0],
        "u_w2": circuit.tracked_voltage[1],
        "i_tracker1": circuit.tracked_current[0],
        "i_tracker2": circuit.tracked_current[1],
        "u_160": 160,
        "u_120": 120,
        "u_secondary": 118,
        "u_dc": station.DC_VOLTAGE,
        "i_mbsu": 60,
        "i_integral": 60,
        "i_ddcu": circuit.dc_siemens * station.DC_VOLTAGE,
        "speed": station.SUN_RATE,
        "i_pmotor": station.SUN_RATE * station.FRICTION / station.MOTOR_CONSTANT,
    }
    return np.stack(
        [np.broadcast_to(start.get(name, 0.0), circuit.sunlight.shape) for name in STATES]
    )


def _steps(
    sound: Circuit, faulty: Circuit, onset: NDArray[np.int64]
) -> Iterator[tuple[Floats, Floats]]:
    """The signals and the states, each rows x instances, at each step once it has settled."""
    state, circuit = _first_guess(sound).astype(float), sound
    for step in range(-SETTLING_STEPS, STEPS):
        if step in onset:
            circuit = sound.switched(onset <= step, faulty)
        rate, measured = station.solve(state, circuit, step * STEP)
        if step >= 0:
            yield np.array(list(measured.values())), state
        state = station.trapezoid_step(state, rate, circuit, (step + 1) * STEP)


def integrate(sound: Circuit, faulty: Circuit, onset: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """The signals and the states, each instances x rows x steps, once the circuit has settled."""
    signals, states = zip(*_steps(sound, faulty, onset), strict=True)
    return np.transpose(signals), np.transpose(states)


class Instances(NamedTuple):
    signals: NDArray[np.float32]  # instances x signals x steps
    labels: NDArray[np.str_]
    light: Floats  # a share of full sun


@dataclass(frozen=True)
class StationScenario:
    faults: Sequence[str] | None = None
    runs: int = 100  # for each condition
    noise: float = 0.005
    spread: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        for label in self.faults or ():
            require(
                label in CONDITIONS, f"The station has no condition {label!r} (it has F0 to F21)."
            )
        require(0 <= self.noise <= 1, f"The noise must be from 0 to 1, not {self.noise}.")
        require(0 <= self.spread <= 1, f"The spread must be from 0 to 1, not {self.spread}.")
        require(1 <= self.count <= MAX_INSTANCES, f"There can be 1 to {MAX_INSTANCES:,} instances.")

    @property
    def count(self) -> int:
        return self.runs * len(self.faults or CONDITIONS)

    @property
    def _labels(self) -> NDArray[np.str_]:
        return np.resize(list(self.faults or CONDITIONS), self.count)

    @property
    def _deviations(self) -> NDArray[np.float32]:
        return self.noise * np.array(list(FULL_SCALE.values()), np.float32)[:, None]

    def _draw(
        self, labels: NDArray[np.str_], rng: np.random.Generator
    ) -> tuple[Circuit, Circuit, NDArray[np.int64]]:
        sound = sound_circuit(len(labels), rng)
        onset = rng.integers(*ONSET_STEPS, len(labels), endpoint=True)
        return sound, faulty_circuit(sound, labels.tolist(), self.spread, rng), onset

    def batches(self) -> Iterator[Instances]:
        rng = np.random.default_rng(self.seed)
        for labels in np.split(self._labels, range(BATCH, self.count, BATCH)):
            sound, faulty, onset = self._draw(labels, rng)
            signals = integrate(sound, faulty, onset)[0]
            noisy = signals + self._deviations * rng.standard_normal(signals.shape, np.float32)
            yield Instances(noisy.astype(np.float32), labels, sound.sunlight / station.FULL_SUN)

    def live(self) -> tuple[NDArray[np.int64], Iterator[Floats]]:
        """Each fault's first step, and instances x signals at each step, solved on demand."""
        rng = np.random.default_rng(self.seed)
        sound, faulty, onset = self._draw(self._labels, rng)
        clean = (signals for signals, _ in _steps(sound, faulty, onset))
        return onset, (rng.normal(signals, self._deviations).T for signals in clean)

    def tables(self) -> Iterator[pd.DataFrame]:
        """The telemetry table, in pieces. Each instance is a run of one window."""
        first, headers = 0, [f"{name} [{unit}]" for name, unit in SIGNALS.items()]
        for signals, labels, _ in self.batches():
            table = burst_table(first, STEP, headers, signals, labels)
            places = [CONDITIONS[label].location for label in labels]
            yield table.assign(location=np.repeat(places, STEPS))
            first += len(labels)
