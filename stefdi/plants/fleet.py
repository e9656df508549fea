"""A fleet of arrays on the ground, through day and night, cloud and faults."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from stefdi.errors import require
from stefdi.plants import tracked
from stefdi.plants.array import STRINGS
from stefdi.plants.array_runs import FAULT_OHMS, draw_bridge
from stefdi.support.arrays import Floats

LABELS = ("no-fault", "line-line", "line-ground", "open-circuit", "partial-shading", "arc")
PERIOD = 20  # s
HOUR, DAY = 3600, 86_400
START = datetime(2026, 6, 2, 6, 24, tzinfo=UTC)  # in daylight, and at the start of a window
EPISODE_HOURS = (1, 4)
OUTAGES_A_DAY = 0.5  # for each device
LONGEST_OUTAGE = 270  # samples
SHADOW_LIGHTS = (0.2, 0.4, 0.6, 0.8)
MAX_DEVICES, MAX_HOURS, MAX_ROWS = 100_000, 24 * 366, 2_000_000_000
CHUNK_ROWS = 1_000_000


def _wander(count: int, seconds: float, rng: np.random.Generator) -> Floats:
    """Noise with a deviation of 1, that takes about `seconds` to forget itself."""
    keep = np.exp(-PERIOD / seconds)
    steps = rng.standard_normal(count)
    steps[1:] *= np.sqrt(1 - keep**2)
    return np.asarray(lfilter([1], [1, -keep], steps))


def _electrical(
    label: str, light: Floats, heat: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The volts and amperes through one episode."""
    count = len(light)
    if label == "line-line":
        is_across = bool(rng.integers(2))
        bridge = draw_bridge(is_across, float(rng.choice(FAULT_OHMS)), rng)
        modules = bridge.node - bridge.other_node
        return tracked.line_to_line(is_across, modules, bridge.ohms)(light, heat)
    if label == "line-ground":
        # A path through wet insulation and soil does not keep one resistance.
        ohms = np.exp(rng.uniform(np.log(2), np.log(40)) + 0.5 * _wander(count, 120, rng))
        return tracked.line_to_ground(int(rng.integers(1, 10)))(light, heat, ohms)
    if label == "arc":
        volts = rng.uniform(15, 40) * rng.uniform(0.6, 1.4, count) * (rng.random(count) < 0.7)
        return tracked.series_arc()(light, heat, volts)
    if label == "partial-shading":
        # Its edge crosses a module in 5 to 20 minutes, to and fro over 1 to 4 of them.
        travel = rng.uniform(0, 6) + np.arange(count) * PERIOD / rng.uniform(300, 1200)
        shadow = tracked.shadow(int(rng.integers(1, STRINGS + 1)), float(rng.choice(SHADOW_LIGHTS)))
        return shadow(light, heat, 1 + np.abs(travel % 6 - 3))
    return (tracked.open_string if label == "open-circuit" else tracked.sound)()(light, heat)


@dataclass(frozen=True)
class FleetScenario:
    devices: int = 100
    hours: float = 24
    start: datetime = START
    faulty: float = 0.5  # the share of episodes with a fault
    seed: int = 0

    def __post_init__(self) -> None:
        require(1 <= self.devices <= MAX_DEVICES, f"There can be 1 to {MAX_DEVICES:,} devices.")
        require(
            PERIOD / HOUR <= self.hours <= MAX_HOURS,
            f"The hours must be from one sample's to {MAX_HOURS:,}.",
        )
        require(self.devices * self.samples <= MAX_ROWS, f"There can be up to {MAX_ROWS:,} rows.")
        require(0 <= self.faulty <= 1, "The share that is faulty must be from 0 to 1.")

    @property
    def samples(self) -> int:
        return round(self.hours * HOUR / PERIOD)

    @property
    def _seconds(self) -> np.ndarray:
        return int(self.start.timestamp()) + PERIOD * np.arange(self.samples)

    def _weather(self) -> tuple[Floats, Floats, Floats]:
        """For each sample, what all devices share: the season from -1 to 1, cloudiness and °C."""
        day, place = np.unique(self._seconds // DAY, return_inverse=True)
        draws = np.array(
            [np.random.default_rng([self.seed, 0, each]).normal(size=2) for each in day]
        )
        season = -np.cos(2 * np.pi * (day % 365.25 + 10) / 365.25)
        return (
            season[place],
            (1.5 * draws[:, 0] - 1)[place],
            (13 + 11 * season + 4 * draws[:, 1])[place],
        )

    def _sky(
        self, weather: tuple[Floats, Floats, Floats], rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """One device's irradiance, and its modules' temperature."""
        season, cloudiness, air = weather
        hour = (self._seconds % DAY) / HOUR - 12 + rng.uniform(-0.5, 0.5)
        height = np.cos(np.pi * np.clip(hour / (12 + 3 * season), -0.5, 0.5))
        clear = rng.uniform(900, 1050) * (0.9 + 0.1 * season) * height**1.2
        cover = expit(2.5 * (cloudiness + _wander(self.samples, rng.uniform(120, 900), rng)))
        light = clear * (1 - 0.75 * cover)
        lag = np.exp(-PERIOD / 420)
        warming = lfilter([1 - lag], [1, -lag], 0.03 * (light - light[0])) + 0.03 * light[0]
        return light, air + 5 * np.cos(2 * np.pi * (hour - 3) / 24) + warming

    def _device(self, weather: tuple[Floats, Floats, Floats], number: int) -> dict[str, np.ndarray]:
        rng, count = np.random.default_rng([self.seed, 1, number]), self.samples
        light, heat = self._sky(weather, rng)
        volts, amperes, labels = np.zeros(count), np.zeros(count), np.zeros(count, np.int8)
        end = 0
        while end < count:
            share = 1 if end else rng.uniform(0.1, 1)  # the first episode began before
            own = slice(
                end, end := end + round(share * rng.uniform(*EPISODE_HOURS) * HOUR / PERIOD)
            )
            labels[own] = rng.integers(1, len(LABELS)) * (rng.random() < self.faulty)
            label = LABELS[labels[own][0]]
            volts[own], amperes[own] = _electrical(label, light[own], heat[own], rng)

        def sensor(values: Floats, spread: float, share: float, noise: float) -> Floats:
            gains = rng.normal(1, spread) + share * rng.standard_normal(count)
            return values * gains + noise * rng.standard_normal(count)

        is_received = np.ones(count, bool)
        for _ in range(rng.poisson(OUTAGES_A_DAY * self.hours / 24)):
            at = rng.integers(count)
            is_received[at : at + round(LONGEST_OUTAGE ** rng.random())] = False
        columns = {
            "deviceID": np.full(count, number),
            "timestamp": self._seconds,
            "voltage": sensor(volts, 0.015, 0.005, 0.2).round(2),
            "current": sensor(amperes, 0.02, 0.005, 0.03).round(3),
            "temperature": (sensor(heat, 0, 0, 0.2) + rng.normal()).round(2),
            "irradiance": sensor(light, 0.02, 0.005, 1).round(1),
            "label": labels,
        }
        return {name: values[is_received] for name, values in columns.items()}

    def tables(self) -> Iterator[pd.DataFrame]:
        """The table in pieces, device by device. More devices leave the first the same."""
        weather, step = self._weather(), CHUNK_ROWS // self.samples + 1
        for first in range(0, self.devices, step):
            numbers = range(first, min(first + step, self.devices))
            parts = [self._device(weather, number) for number in numbers]
            table = pd.DataFrame(
                {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}
            )
            names = [f"PV{number:08d}" for number in numbers]
            yield table.assign(
                deviceID=pd.Categorical.from_codes(table.deviceID - first, names),
                timestamp=pd.to_datetime(table.timestamp, unit="s", utc=True).dt.as_unit("s"),
                label=pd.Categorical.from_codes(table.label, LABELS),
            )
