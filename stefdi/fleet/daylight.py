"""Whether night explains a window that was not judged.

The tables do not say where a device is, and a fleet may span the globe. So each device's night is
told from its own light: it fades at dusk, and is back by the time at which it came the day before.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stefdi.fleet.grid import Grid
from stefdi.fleet.scorers import DARK_BELOW, SIGNALS
from stefdi.fleet.steps import NEVER, Flags, Steps
from stefdi.support.arrays import Integers

LIGHT = SIGNALS.channels[-1]
NO_LIGHT = 5  # W/m². It is above a sensor's noise at night, and below the thickest cloud by day.
TWILIGHT = 20  # W/m². A sound sensor may round anything less to nothing.
# Light that vanishes faster than this, in W/m² a second, did not set. The clear sky of the
# simulator fades at about half of it.
FASTEST_DUSK = 400 / 3600
DAY_SECONDS = 86_400
SHORTEST_NIGHT_SECONDS = 3 * 3600  # Sun that returns sooner is not a new day's.
SAME_SUNSET_SECONDS = 3600  # Devices whose light went this close together should wake together.
# Windows that are shorter are a flight model's, whose night is an eclipse and comes at once.
SHORTEST_GROUND_WINDOW_SECONDS = 60
MEMORY = ("sun", "shade", "dawn", "woke", "glow", "black", "lit_until", "sunset", "cut")


class Light(NamedTuple):
    """What the readings of light say of each window. Slots are counted from the grid's origin."""

    is_read: Flags
    is_bright: Flags
    lit_until: Integers  # The first slot by which its last light could have set, or `NEVER`.
    black_from: Integers  # The first slot after that light that read none, or `NEVER`.

    @classmethod
    def unread(cls, shape: int | tuple[int, ...]) -> "Light":
        never = np.full(shape, NEVER)
        return cls(np.zeros(shape, bool), np.zeros(shape, bool), never, never.copy())

    @classmethod
    def of(cls, readings: pa.ChunkedArray, numbers: Integers, grid: Grid) -> "Light":
        """From silver's column of light."""
        values = np.asarray(readings.combine_chunks().flatten()).reshape(-1, grid.window)
        is_read, slots = np.isfinite(values), np.arange(grid.window, dtype=np.int32)
        values, counts = np.where(is_read, values, 0), is_read.sum(axis=1)
        last = ((values > NO_LIGHT) * (slots + 1)).max(axis=1) - 1
        is_black = is_read & (slots > last[:, None])
        glow = values[np.arange(len(values)), last].astype(float)
        seconds = np.clip((glow - TWILIGHT) / FASTEST_DUSK, 0, DAY_SECONDS)
        starts = numbers * grid.window
        return cls(
            counts > 0,
            values.sum(axis=1, dtype=float) >= DARK_BELOW * np.maximum(counts, 1),
            np.where(last >= 0, starts + last + (seconds / grid.period).astype(np.int64), NEVER),
            np.where(is_black.any(axis=1), starts + is_black.argmax(axis=1), NEVER),
        )


class Daylight(NamedTuple):
    windows: Integers  # How many windows of each step should have had sun.
    is_black: Flags  # Whether it reads no light at all.


def windows_in(seconds: float, grid: Grid) -> int:
    return int(np.ceil(seconds / (grid.window * grid.period)))


def _have_peers_woken(sunsets: Integers, is_sunny: Flags, is_seen: Flags, reach: int) -> Flags:
    """In one step: whether most of the devices that shared each one's sunset are in sun."""

    def near(chosen: Flags) -> NDArray[np.intp]:
        times = np.sort(sunsets[chosen])
        return times.searchsorted(sunsets + reach, "right") - times.searchsorted(sunsets - reach)

    return np.asarray(2 * near(is_sunny) > near(is_seen) - is_seen)


def daylight(steps: Steps, is_lit: Flags, is_dark: Flags, light: Light, grid: Grid) -> Daylight:
    """`is_lit` and `is_dark` are the model's word. Where it gave none, the readings decide."""
    now, night = steps.number, windows_in(SHORTEST_NIGHT_SECONDS, grid)
    is_sunny = is_lit | (light.is_bright & ~is_dark)
    is_seen = is_sunny | is_dark | light.is_read
    sun, shade = steps.last("sun", is_sunny), steps.last("shade", is_seen & ~is_sunny)

    # A sunset is any change from some light to none. It is a cut if no dusk could be that fast.
    has_glow, has_black = light.lit_until != NEVER, light.black_from != NEVER
    glow, black = steps.last("glow", has_glow), steps.last("black", has_black)
    is_sunset = has_black & (has_glow | (glow.before > black.before))
    sunset = steps.last("sunset", is_sunset)
    lit_until = steps.hold("lit_until", has_glow, light.lit_until).after
    cut = steps.hold("cut", is_sunset, lit_until - light.black_from).after  # slots too early
    was_black = (black.after >= glow.after) & (black.after != NEVER)
    is_black = light.is_read & ~has_glow & ~is_sunny
    others = is_seen.sum(axis=1, keepdims=True) - is_seen
    is_day = 2 * is_sunny.sum(axis=1, keepdims=True) > others
    # A logger may shut down in dim light, so that is held against it only while the fleet has sun.
    dim_slots = (DARK_BELOW - TWILIGHT) / FASTEST_DUSK / grid.period
    is_cut = was_black & (cut > np.where(is_day, 0, dim_slots))

    # The sun is due a day after the device's last dawn.
    is_dawn = is_sunny & (now - sun.before > night)
    dawn = steps.last("dawn", is_dawn).after
    due = np.maximum(dawn + windows_in(DAY_SECONDS, grid), sun.after + night)
    overdue = np.maximum(now - np.maximum(steps.first, due) + 1, 0) * (dawn != NEVER)
    # Until a device has been seen to wake, only the others can say when it should.
    woke = steps.last("woke", is_dawn & (sunset.before != NEVER)).after
    is_late = was_black & (woke == NEVER) & (sun.after != NEVER) & (now - sun.after > night)
    reach = windows_in(SAME_SUNSET_SECONDS, grid)
    is_late &= is_sunny.any(axis=1, keepdims=True)
    for at in np.flatnonzero(is_late.any(axis=1)):
        is_late[at] &= _have_peers_woken(sunset.after[at], is_sunny[at], is_seen[at], reach)

    # A device that was last seen in dim light was at dusk, unless most of the fleet is in sun.
    was_day = (sun.after >= shade.after) | (~was_black & is_day)
    is_dim = is_seen & ~is_sunny & ~is_black
    is_missed = is_sunny | is_cut | is_late | (~is_seen & was_day)
    return Daylight(np.where(is_missed, now - steps.first + 1, overdue) * ~is_dim, is_black)
