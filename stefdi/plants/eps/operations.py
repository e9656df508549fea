"""A day of the mission's plan: the operating mode, the commands to the loads, and the attitude."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from stefdi.plants.eps import attitude
from stefdi.plants.eps.chance import DAY, HOUR, generator, seconds_of, wander
from stefdi.plants.eps.craft import Craft, Load
from stefdi.plants.eps.orbit import Geometry
from stefdi.support.arrays import Floats

MODES = ("safe", "nominal", "payload")
SAFE, NOMINAL, PAYLOAD = range(3)
DAYS_BETWEEN_SAFE_MODES = 21
SAFE_HOURS = (3, 12)
SLEW_SECONDS = 120
POINTING_ERROR = np.radians(1.5)
PAYLOAD_ROLL = np.radians(15)  # the deviation of a target's angle from straight down
TUMBLE_RATES = (0.2, 1.5)  # the least and the most, in degrees a second


class Plan(NamedTuple):
    mode: Floats
    commands: dict[str, Floats]  # 0 or 1, by the name of each switched load
    attitude: Rotation


def _uses(craft: Craft, load: Load, day: int) -> Floats:
    """When a load is switched on and off. Each use starts somewhere in its own part of the day."""
    rng = generator(craft.seed, f"uses of {load.name}", day)
    count = int(load.uses_a_day + rng.random())
    starts = DAY * (day + (np.arange(count) + rng.random(count)) / count)
    return np.column_stack([starts, starts + load.use_seconds * rng.uniform(0.6, 1.4, count)])


def _safe_modes(craft: Craft, day: int) -> Floats:
    rng = generator(craft.seed, "safe mode", day)
    starts = DAY * (day + rng.random(int(rng.random() < 1 / DAYS_BETWEEN_SAFE_MODES)))
    return np.column_stack([starts, starts + HOUR * rng.uniform(*SAFE_HOURS)])


def _depth(seconds: Floats, yesterday: Floats, today: Floats) -> Floats:
    """How many seconds each row lies inside a span, which is negative outside them all."""
    spans = np.concatenate([yesterday, today])
    inside = np.minimum(seconds - spans[:, :1], spans[:, 1:] - seconds)
    return np.asarray(inside.max(axis=0, initial=-np.inf))


def _attitude(
    craft: Craft, day: int, geometry: Geometry, payload: Floats, safe: Floats
) -> Rotation:
    """`payload` and `safe` are each row's depth in that mode."""
    earth = attitude.earth_pointing(geometry)
    roll = PAYLOAD_ROLL * wander(craft.seed, "roll", day, HOUR)
    rates = np.radians(generator(craft.seed, "tumble").uniform(*TUMBLE_RATES, size=3))
    pointing = attitude.sun_pointing(geometry) if craft.points_at_sun else earth
    for target, depth in (
        (earth * Rotation.from_rotvec(np.outer(roll, [1, 0, 0])), payload),
        (attitude.tumbling(seconds_of(day), rates), safe),
    ):
        pointing = attitude.slewed(pointing, target, np.clip(depth / SLEW_SECONDS, 0, 1))
    error = np.column_stack([wander(craft.seed, f"{axis} error", day, 300) for axis in "xyz"])
    return pointing * Rotation.from_rotvec(POINTING_ERROR * error)


def plan_day(craft: Craft, day: int, geometry: Geometry) -> Plan:
    seconds = seconds_of(day)
    safe = _depth(seconds, _safe_modes(craft, day - 1), _safe_modes(craft, day))
    uses = {
        load: _depth(seconds, _uses(craft, load, day - 1), _uses(craft, load, day))
        for load in craft.loads
        if load.is_switched
    }
    payload = next(depth for load, depth in uses.items() if load.is_payload)
    return Plan(
        mode=np.select([safe > 0, payload > 0], [SAFE, PAYLOAD], NOMINAL).astype(float),
        commands={load.name: np.where(safe > 0, 0.0, depth > 0) for load, depth in uses.items()},
        attitude=_attitude(craft, day, geometry, payload, safe),
    )
