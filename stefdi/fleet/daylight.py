"""Whether night or weather explains a window that was not judged.

The tables do not say where a device is, and a fleet may span the globe. So each device's sun is due
at the times of day at which it has had sun lately. The other devices say only whether dim light is
weather, and whether a device is late to wake.

Sun is a mean of `DARK_BELOW` or more, no light is under `NO_LIGHT`, and the rest is dim. Sun is due
in the half hours in which a device had it in its last two eras with any, less `MARGIN` at each end
of its day. A device is new for 26 hours from its first sun, since it has no such past yet.

A window that was not judged should have had sun in these cases:

- It reads sun throughout.
- It is dim, and either its sun is due or the device is new and its last sun was strong. That does
  not hold while more of the other devices are dim than in sun.
- It has no light, or lacks readings of light, and its sun is due.
- Its light went out from strong sun, or from any sun while it was new, and has not come back.
- It has had no light for the shortest night, and most devices that shared its sunset are in sun.
  That holds only if it is new, or has had sun at this time of day.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stefdi.fleet.grid import SECOND, Grid
from stefdi.fleet.scorers import DARK_BELOW
from stefdi.fleet.steps import NEVER, Flags, Steps
from stefdi.support.arrays import Integers
from stefdi.telemetry.tables.headers import Header
from stefdi.telemetry.tables.units import Unit, parse_unit

NO_LIGHT = 20  # W/m². It is above a sensor's offset and noise, and below ordinary cloud by day.
STRONG_SUN = 200  # W/m². No dusk falls from here between two readings, and no inverter sleeps here.
DAY_SECONDS = 86_400
HALF_HOURS = 48  # The times of day at which a device had sun are the bits of one number.
# Cloud can take this many half hours from each end of a day. Fewer would find a device that does
# not wake sooner, but would also flag those that sleep in dim light.
MARGIN = 4
REACH = 12  # Sun that is further off than this many half hours may be another day's.
ERA_SECONDS = 4 * DAY_SECONDS  # Two eras are kept: enough to outlast bad days, and follow seasons.
SHORTEST_NIGHT_SECONDS = 3 * 3600
SAME_SUNSET_SECONDS = 3600  # Devices whose light went this close together should wake together.
# Windows that are shorter are a flight model's, whose night is an eclipse and comes at once.
SHORTEST_GROUND_WINDOW_SECONDS = 60
MEMORY = ("era", "sun_times", "former_sun_times", "first_sun", "fell", "cut", "glow", "sunset")


def light_among(inputs: Iterable[str]) -> str | None:
    """The name of the input in W/m². Of several, it is the one called irradiance, or the first."""
    headers = [Header.parse(each) for each in inputs]
    lights = [each for each in headers if parse_unit(each.unit) == Unit("irradiance")]
    return min(lights, key=lambda each: each.key != "irradiance").name if lights else None


class Light(NamedTuple):
    """What the readings of light say of each window, in W/m²."""

    mean: NDArray[np.float64]  # It is NaN with no reading.
    is_whole: Flags
    last_sun: NDArray[np.float64]  # The last reading of `DARK_BELOW` or more, or else 0.
    last_glow: NDArray[np.float64]  # The last reading of `NO_LIGHT` or more, or else 0.

    @classmethod
    def unread(cls, shape: int | tuple[int, ...]) -> "Light":
        return cls(np.full(shape, np.nan), np.zeros(shape, bool), np.zeros(shape), np.zeros(shape))

    @classmethod
    def of(cls, readings: pa.ChunkedArray, grid: Grid) -> "Light":
        """From silver's column of light."""
        values = np.asarray(readings.combine_chunks().flatten()).reshape(-1, grid.window)
        is_read = np.isfinite(values)
        values, counts = np.where(is_read, values, 0)[:, ::-1], is_read.sum(axis=1)

        def last_from(level: float) -> NDArray[np.float64]:
            found = values[np.arange(len(values)), (values >= level).argmax(axis=1)]
            return np.where(found >= level, found, 0).astype(float)

        mean = values.sum(axis=1, dtype=float) / np.where(counts, counts, np.nan)
        return cls(mean, counts == grid.window, last_from(DARK_BELOW), last_from(NO_LIGHT))


class Daylight(NamedTuple):
    windows: Integers  # How many windows of each step should have had sun.
    is_due: Flags  # Whether the device's own past says so of any.
    is_sunless: Flags  # Whether it reads too little light to be judged.


def windows_in(seconds: float, grid: Grid) -> int:
    return int(np.ceil(seconds / (grid.window * grid.period)))


def _half_hours(numbers: Integers, grid: Grid) -> Integers:
    return grid.starts(numbers) // (DAY_SECONDS // HALF_HOURS * SECOND) % HALF_HOURS


def _is_well_inside(sun_times: Integers, at: Integers) -> Flags:
    """Whether there was sun in this half hour, and also well before it and well after it."""
    turned = (sun_times >> at) | ((sun_times & ((1 << at) - 1)) << (HALF_HOURS - at))
    span = (1 << (REACH - MARGIN + 1)) - 1
    later, earlier = (turned >> MARGIN) & span, (turned >> (HALF_HOURS - REACH)) & span
    return np.asarray((turned & 1 > 0) & (later > 0) & (earlier > 0))


def _due_windows(steps: Steps, known: Integers, grid: Grid) -> Integers:
    """In how many windows of each step the `known` times of sun say that it is due."""
    due = _is_well_inside(known, _half_hours(steps.number, grid)).astype(np.int64)
    for at in np.flatnonzero((steps.first < steps.number)[:, 0] & known.any(axis=1)):
        # The last era of a long gap has enough such windows for any device's evidence to lapse.
        last = steps.number[at, 0]
        first = max(steps.first[at, 0], last - windows_in(ERA_SECONDS, grid))
        spanned, counts = np.unique(
            _half_hours(np.arange(first, last + 1), grid), return_counts=True
        )
        due[at] = counts @ _is_well_inside(known[at], spanned[:, None])
    return due


def _have_peers_woken(sunsets: Integers, is_awake: Flags, reach: int) -> Flags:
    """In one step: whether most of the others that shared each device's sunset are awake."""

    def near(times: Integers) -> NDArray[np.intp]:
        times = np.sort(times)
        return times.searchsorted(sunsets + reach, "right") - times.searchsorted(sunsets - reach)

    return np.asarray(2 * near(sunsets[is_awake]) > near(sunsets) - 1)


def daylight(steps: Steps, is_lit: Flags, is_dark: Flags, light: Light, grid: Grid) -> Daylight:
    """`is_lit` and `is_dark` are the model's word. Where it gave none, the readings decide."""
    now, is_read, has_glow = steps.number, np.isfinite(light.mean), light.last_glow > 0
    is_sunny = is_lit | ((light.mean >= DARK_BELOW) & ~is_dark)
    is_dim = ~is_sunny & (light.mean >= NO_LIGHT)

    # An era ends only in sun, so no outage or dull spell makes a device forget its days.
    era = steps.hold("era", is_sunny, now // windows_in(ERA_SECONDS, grid))
    this_time, is_new_era = 1 << _half_hours(now, grid), era.before != era.after
    sun_times = steps.gather("sun_times", (is_sunny & is_read) * this_time, is_new_era)
    former = steps.hold("former_sun_times", is_new_era, sun_times.before).after
    known = sun_times.after | np.maximum(former, 0)
    due = _due_windows(steps, known, grid)
    first_sun = steps.last("first_sun", is_sunny & (era.before == NEVER)).after
    first_day = windows_in(DAY_SECONDS * (1 + MARGIN / HALF_HOURS), grid)
    is_new = now - first_sun < first_day

    # Light that goes out from strong sun did not set. A new device may not go out from any sun.
    is_abrupt = light.last_glow >= np.where(is_new, DARK_BELOW, STRONG_SUN)
    is_abrupt = np.where(has_glow, is_abrupt, is_lit)
    cut = steps.hold("cut", has_glow | is_lit | (is_dark & ~is_read), is_abrupt)
    is_cut = (cut.before == 1) & (cut.after == 1)

    # Dim light is weather if more of the others are dim than in sun.
    fell = steps.hold("fell", light.last_sun > 0, light.last_sun >= STRONG_SUN).after == 1
    is_shared = is_dim.sum(axis=1, keepdims=True) - 1 > is_sunny.sum(axis=1, keepdims=True)
    is_too_dim = ((due > 0) | (is_new & fell)) & ~is_shared

    # Before its sun is due, a device should wake with those that shared its sunset.
    glow = steps.last("glow", is_sunny | is_dim).after
    sunset = steps.hold("sunset", glow < now, glow).after
    is_late = (is_new | (known & this_time > 0)) & is_sunny.any(axis=1, keepdims=True)
    is_late &= now - glow > windows_in(SHORTEST_NIGHT_SECONDS, grid)
    reach = windows_in(SAME_SUNSET_SECONDS, grid)
    for at in np.flatnonzero(is_late.any(axis=1)):
        is_late[at] &= _have_peers_woken(sunset[at], is_sunny[at], reach)

    # An inverter that sleeps in weak sun leaves part of a window, so a part does not prove sun.
    windows = np.select(
        [is_lit | (is_sunny & light.is_whole), is_dim, is_dark & ~is_read, is_cut | is_late],
        [1, is_too_dim, 0, now - steps.first + 1],
        due,
    )
    return Daylight(windows, due > 0, is_read & ~is_sunny)
