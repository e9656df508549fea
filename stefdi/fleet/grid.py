"""The tumbling windows that all devices share, and the tiles of time that are stored together."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stefdi.errors import require
from stefdi.support.arrays import Integers

SECOND = 1_000_000  # instants are microseconds since 1970, in UTC
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EARLY = 0.25  # A reading may come this share of a period early, and still have its slot.
TILE_SECONDS, TILE_SAMPLES = 3600, 65_536  # a tile is about the shorter of these
WINDOW_SECONDS = 3600  # at most, where there is a choice: a fault should not wait longer
WINDOWS = (4, 8, 16, 32, 64)  # samples


def instant_of(moment: datetime) -> int:
    """A time with no zone is UTC."""
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(microseconds=1)


def moment_of(instant: int) -> datetime:
    return EPOCH + timedelta(microseconds=int(instant))


def check_period(period: float) -> None:
    require(1e-5 <= period <= 86_400, "The period must be from 10 µs to a day.")


def window_for(period: float) -> int:
    return max((size for size in WINDOWS if size * period <= WINDOW_SECONDS), default=WINDOWS[0])


def iso(instant: int) -> str:
    return moment_of(instant).isoformat().replace("+00:00", "Z")


@dataclass(frozen=True)
class Grid:
    window: int  # samples
    period: float  # seconds between them
    origin: int = 0  # an instant at which a window starts

    @property
    def tile_windows(self) -> int:
        return max(round(min(TILE_SECONDS / self.period, TILE_SAMPLES) / self.window), 1)

    def positions(self, instants: ArrayLike) -> NDArray[np.float64]:
        """In periods since the first slot opened."""
        return np.asarray((np.asarray(instants) - self.origin) / (self.period * SECOND) + EARLY)

    def slots(self, instants: ArrayLike) -> Integers:
        return np.floor(self.positions(instants)).astype(np.int64)

    def slot_times(self, slots: ArrayLike) -> Integers:
        since = np.asarray(slots) * (self.period * SECOND)
        return np.asarray(self.origin + np.rint(since).astype(np.int64))

    def numbers(self, instants: ArrayLike) -> Integers:
        """The numbers of the windows that hold these instants."""
        return self.slots(instants) // self.window

    def tiles(self, instants: ArrayLike) -> Integers:
        return self.numbers(instants) // self.tile_windows

    def starts(self, numbers: ArrayLike) -> Integers:
        return self.slot_times(np.asarray(numbers) * self.window)

    def first_from(self, instant: int) -> int:
        """The number of the first window that starts at an instant, or after it."""
        number = int(self.numbers(instant))
        return number + int(self.starts(number) < instant)

    def tile_name(self, tile: int) -> str:
        return f"{moment_of(int(self.starts(tile * self.tile_windows))):%Y%m%dT%H%M%SZ}_{tile}"
