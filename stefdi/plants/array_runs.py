"""Windows of the array: an operating point, perhaps shade, a fault's transient, and noise.

At the terminals a fault within a string is like one across two, since both leave a path that lacks
the same number of modules. Only a current at each end of a string parts them, so each has a sensor.

Shade hides some faults from every sensor: a short across modules that are already bypassed, a
bridge between nodes that shade has brought to one voltage, and 16 ohms across a module that has
current to spare. They are drawn all the same, so no classifier can be right about every window.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.errors import require
from stefdi.plants.array import MODULES, STRINGS, Bridge, Circuit
from stefdi.plants.bursts import burst_table
from stefdi.plants.converter import PERIOD, along, array_voltage
from stefdi.support.arrays import Floats

LABELS = ("normal", "in-string", "cross-string", "open-circuit")
IRRADIANCE = (700.0, 1000.0)  # W/m²
TEMPERATURES = (5.0, 20.0, 24.0, 25.0, 45.0)  # °C
FAULT_OHMS = (0.0, 0.001, 0.01, 16.0)
SAMPLES = 100
ONSET_SAMPLES = (20, 60)
SHADED_LIGHT = (0.2, 0.8)  # the share that a shaded module still gets
MAX_SHADED = 4  # modules of one string
STRING_SPREAD = 0.02  # soiling and mismatch take up to this share of a string's current
GAIN_ERROR = 0.005  # the deviation of each sensor's gain
BATCH = 500
MAX_RUNS = 1_000_000
# What each sensor is built for. It saturates there, and noise is a share of it.
FULL_SCALE = {
    "voltage [V]": 500.0,
    "current [A]": 45.0,
    **{f"{end}_{i + 1} [A]": 15.0 for end in ("positive", "negative") for i in range(STRINGS)},
}
# Both nodes of a whole string are the array's own terminals.
_WITHIN = [pair for pair in combinations(range(MODULES + 1), 2) if pair != (0, MODULES)]
# No current flows between equal nodes of two strings, so that is not among the faults.
_ACROSS = list(combinations(range(1, MODULES), 2))


def draw_bridge(is_across: bool, ohms: float, rng: np.random.Generator) -> Bridge:
    first, second = rng.permutation(STRINGS)[:2].tolist()
    pairs = _ACROSS if is_across else _WITHIN
    low, high = pairs[rng.integers(len(pairs))]
    return Bridge(first, high, second if is_across else first, low, ohms)


def draw_shade(rng: np.random.Generator) -> Floats:
    """Each module's share of the light, under one rectangle of shadow."""
    light = np.ones((STRINGS, MODULES))
    width, height = rng.integers(1, STRINGS + 1), rng.integers(1, MAX_SHADED + 1)
    left, low = rng.integers(STRINGS - width + 1), rng.integers(MODULES - height + 1)
    light[left : left + width, low : low + height] = rng.uniform(*SHADED_LIGHT)
    return light


class Instances(NamedTuple):
    signals: NDArray[np.float32]  # instances x sensors x samples
    labels: NDArray[np.str_]
    circuits: list[Circuit]  # once the fault is there


def measure(circuits: Sequence[Circuit], noise: float, rng: np.random.Generator) -> Floats:
    """A window of every sensor for each circuit, which is sound until its onset."""
    before = np.array([each.sound_currents() for each in circuits])
    after = np.array([each.currents(sound) for each, sound in zip(circuits, before, strict=True)])
    onset = rng.integers(*ONSET_SAMPLES, len(circuits), endpoint=True)
    volts = array_voltage(before[:, 0].sum(axis=1), after[:, 0].sum(axis=1), onset, SAMPLES, rng)
    is_faulty = np.arange(SAMPLES) >= onset[:, None]
    ends = [
        np.where(is_faulty, along(after[:, *at], volts)[0], along(before[:, *at], volts)[0])
        for at in np.ndindex(2, STRINGS)
    ]
    signals = np.stack([volts, sum(ends[:STRINGS]), *ends], axis=1)
    full_scale = np.array(list(FULL_SCALE.values()))[:, None]
    signals *= rng.normal(1, GAIN_ERROR, (*signals.shape[:2], 1))
    signals += noise * full_scale * rng.standard_normal(signals.shape)
    return np.asarray(signals.clip(-full_scale, full_scale))


@dataclass(frozen=True)
class ArrayScenario:
    faults: Sequence[str] | None = None
    runs: int = 500  # for each class
    noise: float = 0.005
    shade: float = 0.5  # the share of runs that have some
    irradiance: tuple[float, float] = IRRADIANCE
    temperatures: Sequence[float] = TEMPERATURES
    ohms: Sequence[float] = FAULT_OHMS
    seed: int = 0

    def __post_init__(self) -> None:
        for label in self.faults or ():
            require(
                label in LABELS, f"The array has no class {label!r} (it has {', '.join(LABELS)})."
            )
        for name, values, low, high in (
            ("noise", [self.noise], 0, 1),
            ("share in shade", [self.shade], 0, 1),
            ("irradiance", self.irradiance, 10, 1500),
            ("temperature", self.temperatures, -25, 90),
            ("fault resistance", self.ohms, 0, 10_000),
        ):
            require(
                values and all(low <= value <= high for value in values),
                f"The {name} must be from {low} to {high:,}.",
            )
        require(self.irradiance[0] <= self.irradiance[1], "Give the irradiance as LOW:HIGH.")
        require(1 <= self.count <= MAX_RUNS, f"There can be 1 to {MAX_RUNS:,} runs.")

    @property
    def count(self) -> int:
        return self.runs * len(self.faults or LABELS)

    def circuit(self, label: str, rng: np.random.Generator) -> Circuit:
        light = draw_shade(rng) if rng.random() < self.shade else np.ones((STRINGS, MODULES))
        light *= rng.uniform(*self.irradiance) * rng.uniform(1 - STRING_SPREAD, 1, (STRINGS, 1))
        sound = Circuit(light, float(rng.choice(self.temperatures)))
        if label == "normal":
            return sound
        if label == "open-circuit":
            return replace(sound, open_string=int(rng.integers(STRINGS)))
        ohms = float(rng.choice(self.ohms))
        return replace(sound, bridge=draw_bridge(label == "cross-string", ohms, rng))

    def batches(self) -> Iterator[Instances]:
        rng = np.random.default_rng(self.seed)
        every = np.resize(list(self.faults or LABELS), self.count)
        for labels in np.split(every, range(BATCH, self.count, BATCH)):
            circuits = [self.circuit(label, rng) for label in labels.tolist()]
            yield Instances(measure(circuits, self.noise, rng).astype(np.float32), labels, circuits)

    def tables(self) -> Iterator[pd.DataFrame]:
        """The telemetry table, in pieces. Each instance is a run of one window."""
        first = 0
        for signals, labels, _ in self.batches():
            yield burst_table(first, PERIOD, list(FULL_SCALE), signals, labels)
            first += len(labels)
