"""The tumbling windows that all devices share, and the tiles of time that are stored together."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

Integers = NDArray[np.int64]

SECOND = 1_000_000  # instants are microseconds since 1970, in UTC
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EARLY = 0.25  # of a period: how early a reading may come and still have its slot
TILE_SECONDS, TILE_SAMPLES = 3600, 65_536  # a tile is about the shorter of these


def instant_of(moment: datetime) -> int:
    """A time with no zone is UTC."""
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(microseconds=1)


def moment_of(instant: int) -> datetime:
    return EPOCH + timedelta(microseconds=int(instant))


@dataclass(frozen=True)
class Grid:
    window: int  # samples
    period: float  # seconds between them
    origin: int = 0  # an instant at which a window starts

    @property
    def tile_windows(self) -> int:
        return max(round(min(TILE_SECONDS / self.period, TILE_SAMPLES) / self.window), 1)

    def slots(self, instants: ArrayLike) -> Integers:
        periods = (np.asarray(instants) - self.origin) / (self.period * SECOND)
        return np.floor(periods + EARLY).astype(np.int64)

    def numbers(self, instants: ArrayLike) -> Integers:
        """Of the windows that hold these instants."""
        return self.slots(instants) // self.window

    def tiles(self, instants: ArrayLike) -> Integers:
        return self.numbers(instants) // self.tile_windows

    def starts(self, numbers: ArrayLike) -> Integers:
        since = np.asarray(numbers) * self.window * (self.period * SECOND)
        return np.asarray(self.origin + np.rint(since).astype(np.int64))

    def tile_name(self, tile: int) -> str:
        return f"{moment_of(int(self.starts(tile * self.tile_windows))):%Y%m%dT%H%M%SZ}_{tile}"
