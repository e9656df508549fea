"""Random draws that depend on the seed, a subject and the day, and on nothing drawn before.

Any stretch of a mission can then be simulated alone, and a fault changes nothing but its effects.
"""

import zlib

import numpy as np

from stefdi.support.arrays import Floats

STEP = 10  # seconds between rows
HOUR, DAY = 3600, 86_400
YEAR = 365.2422 * DAY
ROWS_A_DAY = DAY // STEP
EARLIEST_DAY = -2  # a run settles for a day, and the day before that may have begun a safe mode


def generator(seed: int, subject: str, day: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(subject.encode()), day - EARLIEST_DAY])


def seconds_of(day: int) -> Floats:
    """The time of each of a day's rows, from the start of the mission."""
    return day * DAY + STEP * np.arange(ROWS_A_DAY, dtype=float)


def wander(seed: int, subject: str, day: int, seconds: int) -> Floats:
    """A day of slow noise, with a deviation near 1 and a new value every `seconds`."""
    count = DAY // seconds
    today, tomorrow = (generator(seed, subject, each).normal(size=count) for each in (day, day + 1))
    places = np.arange(ROWS_A_DAY) * count / ROWS_A_DAY
    return np.interp(places, np.arange(count + 1), np.append(today, tomorrow[0]))
