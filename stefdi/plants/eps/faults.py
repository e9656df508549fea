"""The faults, and for each the channel that is its true cause."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stefdi.plants.eps.chance import DAY
from stefdi.plants.eps.craft import Craft, nominal_light
from stefdi.support.arrays import Floats

# A fault of a face is put on one that gets this share of the sun, since no other could show it.
LEAST_LIGHT = 0.05


class Kind(NamedTuple):
    strikes: str  # which of `_candidates` it is drawn among
    quantity: str  # of that unit, the one whose channel is the cause
    size: tuple[float, float] = (1, 1)
    growth_days: tuple[float, float] = (0, 0)  # how long it takes to reach that size


KINDS = {
    "lost-string": Kind("lit face", "current"),
    "wing-stowed": Kind("wing", "current"),
    # The size is the voltage that it holds, as a share of the peak's on the data sheet.
    "tracker-stuck": Kind("lit face", "voltage", (0.5, 0.8)),
    "tracker-dead": Kind("lit face", "current"),
    "switch-stuck-on": Kind("switched load", "current"),
    "switch-stuck-off": Kind("switched load", "current"),
    # These two sizes are shares of the load's own power.
    "leak": Kind("switched load", "current", (0.05, 0.2)),
    "latch-up": Kind("load", "current", (0.1, 0.25)),
    # These two sizes are the shares of resistance gained and of capacity lost.
    "battery-resistance": Kind("battery", "voltage", (1, 1), (2, 4)),
    "battery-capacity": Kind("battery", "voltage", (1 / 3, 1 / 3), (2, 4)),
    "heater-stuck-on": Kind("heater", "current"),
    "heater-stuck-off": Kind("heater", "current"),
    # The size is a share of the sensor's full scale.
    "sensor-drift": Kind("current sensor", "current", (0.03, 0.1), (1, 3)),
    "frozen-thermistor": Kind("thermistor", "temperature"),
}


@dataclass(frozen=True)
class Fault:
    """Times are seconds of the mission."""

    kind: str
    unit: str
    size: float
    start: float
    end: float
    growth_seconds: float

    @property
    def cause(self) -> tuple[str, str]:
        return self.unit, KINDS[self.kind].quantity

    def stands(self, seconds: Floats) -> np.ndarray:
        return (seconds >= self.start) & (seconds < self.end)


def severity(fault: Fault | None, kind: str, unit: str, seconds: Floats) -> Floats:
    """The size of a fault of this kind on this unit in each row: 0 wherever there is none."""
    if fault is None or (fault.kind, fault.unit) != (kind, unit):
        return np.zeros(len(seconds))
    grown = (
        np.clip((seconds - fault.start) / fault.growth_seconds, 0, 1) if fault.growth_seconds else 1
    )
    return np.asarray(fault.size * grown * fault.stands(seconds), float)


def _candidates(craft: Craft, at: float) -> dict[str, list[str]]:
    light = nominal_light(craft.orbit, craft.points_at_sun, craft.faces, at)
    faces, loads = [face.name for face in craft.faces], [load.name for load in craft.loads]
    return {
        "lit face": [
            name for name, share in zip(faces, light, strict=True) if share >= LEAST_LIGHT
        ],
        "wing": [face.name for face in craft.faces if face.stowed_normal],
        "load": loads,
        "switched load": [load.name for load in craft.loads if load.is_switched],
        "battery": ["battery"],
        "heater": ["heater"],
        "current sensor": [*faces, *loads, "battery", "bus"],
        "thermistor": [*faces, "battery"],
    }


def draw_fault(
    craft: Craft, kind: str, start: float, end: float, rng: np.random.Generator
) -> Fault:
    strikes, _, size, growth_days = KINDS[kind]
    unit = str(rng.choice(_candidates(craft, start)[strikes]))
    return Fault(kind, unit, rng.uniform(*size), start, end, DAY * rng.uniform(*growth_days))
