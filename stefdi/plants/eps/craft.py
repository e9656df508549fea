"""One craft's hardware, drawn from a seed and sized so that its power budget closes."""

from dataclasses import dataclass

import numpy as np

from stefdi.plants.cell import Cell
from stefdi.plants.eps import attitude
from stefdi.plants.eps.chance import DAY, HOUR, YEAR, generator
from stefdi.plants.eps.orbit import (
    EARTH_RADIUS,
    STATION_INCLINATION,
    Orbit,
    sun_synchronous_inclination,
)
from stefdi.support.arrays import Floats

CELL = Cell()
CELL_WATTS = CELL.max_power_voltage * CELL.max_power_current
BATTERY_CELL_VOLTS = 3.8  # a lithium-ion cell's, half charged
TUMBLING_LIGHT = 0.15  # a tumbling face gets a quarter of the sun, for 60 % of the orbit
ESSENTIAL_LOADS = ("computer", "receiver", "attitude")
PAYLOADS = ("camera", "spectrometer", "radiometer")
OTHER_LOADS = ("gps", "wheels", "star_tracker", "beacon")


@dataclass(frozen=True)
class Face:
    name: str
    normal: tuple[int, int, int]
    stowed_normal: tuple[int, int, int] | None  # a wing's, while it is folded against the body
    strings: int
    cells: int  # in a string
    gain: float  # its cells' current, as a share of the data sheet's
    thermal_seconds: float
    has_sun_sensor: bool

    @property
    def peak_watts(self) -> float:
        return self.strings * self.cells * CELL_WATTS


@dataclass(frozen=True)
class Load:
    name: str
    watts: float
    variation: float  # the deviation of its power, as a share
    uses_a_day: float = 0  # 0 for a load that is always on
    use_seconds: float = 0
    is_payload: bool = False  # it runs in payload mode, and has no timetable of its own

    @property
    def is_switched(self) -> bool:
        return self.uses_a_day > 0


@dataclass(frozen=True)
class Battery:
    cells: int  # in series
    ampere_hours: float
    ohms: float  # at 20 °C
    relaxation_ohms: float
    relaxation_seconds: float
    thermal_seconds: float
    dark_celsius: float  # where its temperature would settle in eclipse, with no heater
    sunlit_celsius: float
    heater_ohms: float
    heater_kelvin: float  # how much warmer the heater would keep it if left on
    heater_on_celsius: float
    heater_off_celsius: float

    @property
    def nominal_volts(self) -> float:
        return self.cells * BATTERY_CELL_VOLTS


@dataclass(frozen=True)
class Ageing:
    """Each is a share a year."""

    cell_current: float
    capacity: float
    resistance: float


@dataclass(frozen=True)
class Craft:
    seed: int
    orbit: Orbit
    points_at_sun: bool  # in nominal mode; otherwise at the Earth
    faces: tuple[Face, ...]
    tracker_efficiency: float
    loads: tuple[Load, ...]
    battery: Battery
    ageing: Ageing


def nominal_light(orbit: Orbit, points_at_sun: bool, faces: tuple[Face, ...], at: float) -> Floats:
    """Each face's mean share of full sun in nominal mode, over the orbit that starts `at`."""
    geometry = orbit.geometry(at + np.linspace(0, orbit.period, 60, endpoint=False))
    pointing = attitude.sun_pointing if points_at_sun else attitude.earth_pointing
    sun = pointing(geometry).inv().apply(geometry.sun)
    cosines = np.maximum(np.array([face.normal for face in faces]) @ sun.T, 0)
    return np.asarray((cosines * geometry.sunlit).mean(axis=1))


def _draw_orbit(is_sun_synchronous: bool, rng: np.random.Generator) -> Orbit:
    radius, sun_longitude = EARTH_RADIUS + rng.uniform(450, 650), rng.uniform(0, 2 * np.pi)
    # Within three hours of noon a sun-synchronous orbit has an eclipse in every season.
    from_noon = rng.uniform(-1, 1) * (np.pi / 4 if is_sun_synchronous else np.pi)
    inclination = sun_synchronous_inclination(radius) if is_sun_synchronous else STATION_INCLINATION
    return Orbit(radius, inclination, sun_longitude + from_noon, sun_longitude)


def _draw_faces(rng: np.random.Generator) -> tuple[Face, ...]:
    cells, strings = int(rng.integers(3, 9)), int(rng.integers(2, 4))

    def face(name: str, side: str, stowed_side: str | None = None) -> Face:
        return Face(
            name=name,
            normal=attitude.NORMALS[side],
            stowed_normal=attitude.NORMALS[stowed_side] if stowed_side else None,
            strings=strings + wing_extra * bool(stowed_side),
            cells=cells,
            gain=rng.normal(1, 0.015),
            thermal_seconds=rng.uniform(150, 300) if stowed_side else rng.uniform(400, 900),
            has_sun_sensor=not stowed_side and rng.random() < 0.8,
        )

    wing_extra = int(rng.integers(0, 4))
    # Both y faces always have cells, since one of them powers a craft whose orbit faces the sun.
    sides = ["zp", "yp", "ym", *(side for side in ("xp", "xm", "zm") if rng.random() < 0.5)]
    wings = [("wing_1", "zp", "xp"), ("wing_2", "zp", "xm")][: 1 + (rng.random() < 0.75)]
    return (*(face(f"face_{side}", side) for side in sides), *(face(*wing) for wing in wings))


def _draw_loads(essential: float, switched: float, rng: np.random.Generator) -> tuple[Load, ...]:
    """`essential` and `switched` are the mean watts that each sort of load may take in all."""
    names = ESSENTIAL_LOADS[: rng.integers(2, 4)]
    loads = [
        Load(name, essential * share, rng.uniform(0.005, 0.03))
        for name, share in zip(names, rng.dirichlet([6] * len(names)), strict=True)
    ]

    def add(name: str, share: float, uses: float, minutes: float, is_payload: bool = False) -> None:
        watts = switched * share * DAY / (uses * minutes * 60)
        loads.append(Load(name, watts, rng.uniform(0.005, 0.03), uses, minutes * 60, is_payload))

    # A transmitter is on for under 2 % of the time.
    add("transmitter", rng.uniform(0.03, 0.06), rng.uniform(3, 4), rng.uniform(3, 5))
    add(str(rng.choice(PAYLOADS)), 0.3, rng.uniform(5, 9), rng.uniform(15, 30), is_payload=True)
    others = rng.permutation(OTHER_LOADS)[: rng.integers(1, 4)]
    for name, share in zip(others, rng.dirichlet([6] * len(others)), strict=True):
        add(str(name), 0.65 * share, rng.uniform(6, 14), rng.uniform(30, 70))
    return tuple(loads)


def _draw_battery(mean_watts: float, heater_watts: float, rng: np.random.Generator) -> Battery:
    cells = int(rng.choice([2, 2, 3, 4, 8]))
    volts = cells * BATTERY_CELL_VOLTS
    eclipse_depth = rng.uniform(0.08, 0.18)  # the share of its charge that an eclipse takes
    ampere_hours = mean_watts / volts * (36 * 60 / HOUR) / eclipse_depth
    ohms = cells * rng.uniform(0.12, 0.25) / ampere_hours
    heater_on = rng.uniform(0, 10)
    return Battery(
        cells=cells,
        ampere_hours=ampere_hours,
        ohms=ohms,
        relaxation_ohms=ohms * rng.uniform(0.3, 0.8),
        relaxation_seconds=rng.uniform(120, 420),
        thermal_seconds=rng.uniform(900, 1600),
        dark_celsius=heater_on - rng.uniform(7, 11),
        sunlit_celsius=heater_on + rng.uniform(5, 9),
        heater_ohms=volts**2 / heater_watts,
        heater_kelvin=rng.uniform(18, 28),
        heater_on_celsius=heater_on,
        heater_off_celsius=heater_on + rng.uniform(2, 4),
    )


def draw_craft(seed: int, is_sun_synchronous: bool) -> Craft:
    rng = generator(seed, "craft")
    orbit, points_at_sun = _draw_orbit(is_sun_synchronous, rng), bool(rng.random() < 0.5)
    faces = _draw_faces(rng)
    peaks = np.array([face.peak_watts for face in faces])
    seasons = np.linspace(0, YEAR, 48, endpoint=False)
    worst_watts = min(peaks @ nominal_light(orbit, points_at_sun, faces, at) for at in seasons)
    mean_watts = rng.uniform(0.5, 0.65) * worst_watts
    # What cannot be switched off must live on what a tumbling craft makes.
    survival_watts = min(TUMBLING_LIGHT * peaks.sum(), mean_watts)
    essential_watts = rng.uniform(0.35, 0.5) * survival_watts
    return Craft(
        seed=seed,
        orbit=orbit,
        points_at_sun=points_at_sun,
        faces=faces,
        tracker_efficiency=rng.uniform(0.88, 0.95),
        loads=_draw_loads(essential_watts, mean_watts - essential_watts, rng),
        battery=_draw_battery(mean_watts, rng.uniform(0.15, 0.3) * survival_watts, rng),
        ageing=Ageing(rng.uniform(0.015, 0.04), rng.uniform(0.02, 0.05), rng.uniform(0.06, 0.15)),
    )
