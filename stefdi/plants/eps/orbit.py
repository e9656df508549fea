"""A circular orbit whose plane turns, and the light that reaches a craft on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stefdi.plants.eps.chance import YEAR
from stefdi.support.arrays import Floats

EARTH_RADIUS = 6378.137  # km
EARTH_GRAVITY = 398_600.4418  # km³/s²
OBLATENESS = 1.08263e-3  # the Earth's J2, which turns the orbit's plane
OBLIQUITY = np.radians(23.44)
SOLAR_CONSTANT = 1361.0  # W/m²
ECCENTRICITY = 0.0167  # of the Earth's orbit
PERIHELION = np.radians(283)  # the sun's longitude when it is nearest
PENUMBRA = 60.0  # km, the width of the shadow's edge
STATION_INCLINATION = np.radians(51.6)


class Geometry(NamedTuple):
    """Unit vectors in the inertial frame, each rows x 3, and the sunlight."""

    sun: Floats
    zenith: Floats
    ahead: Floats
    orbit_normal: Floats
    flux: Floats  # W/m², outside the shadow
    sunlit: Floats  # 0 in the Earth's shadow and 1 outside it


def dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", first, second))


def _polar_turn_rate(radius: float) -> float:
    """The node's drift in rad/s is this times the cosine of the inclination."""
    motion = np.sqrt(EARTH_GRAVITY / radius**3)
    return float(-1.5 * motion * OBLATENESS * (EARTH_RADIUS / radius) ** 2)


def sun_synchronous_inclination(radius: float) -> float:
    return float(np.arccos(2 * np.pi / YEAR / _polar_turn_rate(radius)))


@dataclass(frozen=True)
class Orbit:
    """Angles are in radians, and those that move are given at the start of the mission."""

    radius: float  # km
    inclination: float
    node: float  # the right ascension of the ascending node
    sun_longitude: float  # the mean one, which moves evenly

    @property
    def period(self) -> float:
        return float(2 * np.pi * np.sqrt(self.radius**3 / EARTH_GRAVITY))

    @property
    def earth_view(self) -> float:
        """The share of a downward face's sky that the Earth fills."""
        return (EARTH_RADIUS / self.radius) ** 2

    def geometry(self, seconds: Floats) -> Geometry:
        from_perihelion = self.sun_longitude + 2 * np.pi * seconds / YEAR - PERIHELION
        longitude = PERIHELION + from_perihelion + 2 * ECCENTRICITY * np.sin(from_perihelion)
        along, across = np.cos(longitude), np.sin(longitude)
        sun = np.column_stack([along, across * np.cos(OBLIQUITY), across * np.sin(OBLIQUITY)])

        node = self.node + _polar_turn_rate(self.radius) * np.cos(self.inclination) * seconds
        to_node = np.column_stack([np.cos(node), np.sin(node), 0 * node])
        normal = np.cross(to_node, [0, 0, np.sin(self.inclination)])
        normal[:, 2] = np.cos(self.inclination)
        angle = (2 * np.pi * seconds / self.period)[:, None]
        zenith = to_node * np.cos(angle) + np.cross(normal, to_node) * np.sin(angle)

        height = dot(sun, zenith)
        off_shadow_axis = self.radius * np.sqrt(np.maximum(1 - height**2, 0))
        past_edge = np.clip(0.5 + (off_shadow_axis - EARTH_RADIUS) / PENUMBRA, 0, 1)
        return Geometry(
            sun=sun,
            zenith=zenith,
            ahead=np.cross(normal, zenith),
            orbit_normal=normal,
            flux=SOLAR_CONSTANT * (1 + 2 * ECCENTRICITY * np.cos(from_perihelion)),
            sunlit=np.where(height > 0, 1.0, past_edge),
        )
