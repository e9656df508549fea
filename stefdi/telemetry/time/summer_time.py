"""Local times through the end of summer time, when a clock shows one hour twice."""

from collections.abc import Sequence
from functools import cache
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from stefdi.support.arrays import Floats
from stefdi.telemetry.time.timestamps import HOUR, SECOND, Clock

# One zone for each rule in wide use. A file does not name its zone, so any of them may fit.
_ZONES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Athens",
    "America/New_York",
    "America/Mexico_City",
    "America/Santiago",
    "America/Sao_Paulo",
    "Asia/Jerusalem",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_REMEMBERED_ROWS = 10_000  # of earlier chunks, which give the usual step and the row before


@cache
def _known_zones() -> list[str]:
    """A system may have no database of zones. The repeated hour is then refused."""
    return sorted(available_timezones() & {*_ZONES})


def _repeated_hours(hours: Floats) -> set[float]:
    """Those of these local hours that some zone has twice."""
    local = pd.to_datetime(hours, unit="s")
    zoned = (local.tz_localize(zone, "NaT", "shift_forward") for zone in _known_zones())
    return {hour for own in zoned for hour in hours[own.isna()].tolist()}


def advice_on_an_hour(steps: Floats, at: int) -> str:
    """For a step back that is a usual one less an hour, and that no rule of a zone explains."""
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0
    if abs(steps[at] + HOUR - usual) > max(usual, 60) / 2 or np.mean(steps < 0) > 0.2:
        return ""
    return (
        "The clock was set back an hour, as when summer time ends, but the file does not show "
        "such a date. Sorting would interleave two hours. Check the order of day and month, write "
        "the times with their zone, or give --ignore-time."
    )


class SummerTime:
    """Turns one table's local times into elapsed ones, chunk by chunk, oldest first.

    The hour that spring skips stays a gap, since zones that share an autumn differ in their spring.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock, self._before = clock, np.empty(0)
        self._is_second_pass: dict[float, bool] = {}  # by the repeated hour: as of the last row

    def _setbacks(self, times: Floats) -> np.ndarray:
        """The rows whose step would be nearer the usual one if it were an hour longer."""
        steps = np.diff(times, prepend=times[:1])
        rows = np.flatnonzero(steps <= 0)[1:]
        if not len(rows) or not (steps > 0).any():
            return rows[:0]
        usual = np.median(steps[steps > 0][:_REMEMBERED_ROWS])
        rows = rows[(steps[rows] >= -HOUR) & (steps[rows] < usual - HOUR / 2)]
        # With hourly rows, the time only repeats. Where several series share each time, the second
        # pass starts once the time has had as many rows as the time before it had.
        starts = np.flatnonzero(np.r_[True, steps[1:] != 0])
        group = np.searchsorted(starts, rows, "right") - 1
        is_extra = (group > 0) & (rows - starts[group] == starts[group] - starts[group - 1])
        return np.asarray(rows[(steps[rows] < 0) | is_extra])

    def elapsed(self, times: Floats, first_rows: Sequence[int] = ()) -> Floats:
        """Other series begin in `first_rows`, so an earlier time there is no setback."""
        origin = self._clock.origin
        if origin is None or origin.is_utc:
            return times
        known = np.concatenate([self._before, times])
        rows = self._setbacks(known) - len(self._before)
        rows = np.setdiff1d(rows[rows >= 0], np.array(first_rows, int))
        goes_back = np.diff(known, prepend=known[:1])[len(self._before) :] < 0
        self._before = known[-_REMEMBERED_ROWS:].copy()
        if not len(rows) and not self._is_second_pass:
            return times
        local = np.round(times + origin.nanoseconds / SECOND, 5)
        hours = local[rows] // HOUR * HOUR
        found = _repeated_hours(np.unique(hours)) if len(rows) else set()
        for hour in sorted(found | {*self._is_second_pass}):
            # The second pass lasts until an earlier time, where another series begins.
            is_second = np.where(local < hour, 0, np.nan)
            is_second[[row for row in first_rows if goes_back[row]]] = 0
            is_second[rows[hours == hour]] = 1
            is_second = pd.Series(is_second).ffill().fillna(+self._is_second_pass.get(hour, 0))
            self._is_second_pass[hour] = bool(is_second.iloc[-1])
            times = times + HOUR * ((is_second.to_numpy() > 0) | (local > hour + HOUR))
            self._clock.note(
                f"summer time ends, so the hour from {pd.Timestamp(hour, unit='s').isoformat()} "
                "comes twice, and both were read in turn."
            )
        repeated = enumerate(sorted(self._is_second_pass), 1)
        self._clock.setbacks = tuple(hour + HOUR * count for count, hour in repeated)
        return times
