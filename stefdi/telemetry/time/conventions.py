"""How a table gives its times, and what a header says of time."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stefdi.support.arrays import Floats
from stefdi.telemetry.tables.headers import Header, suffix_unit
from stefdi.telemetry.tables.table import Chunk
from stefdi.telemetry.tables.units import parse_unit, quantity_named, words_of
from stefdi.telemetry.time.timestamps import CENTURY_DIGITS, Clock, calendar_stamps, digit_fields

SCALES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
DAY = 86_400.0
# The number that each way of counting days gives to the first day of 1970.
DAY_COUNTS = {
    "a spreadsheet's days": 25_569,
    "modified Julian days": 40_587,
    "MATLAB's days": 719_529,
    "Julian days": 2_440_587.5,
}
_ZONES = re.compile(r"(?:UTC|GMT|UNIX|EPOCH|LOCAL)", re.IGNORECASE)
_TIME_WORD = re.compile(
    r"\w*time(?:stamp|seconds|secs?)?|t(?:out|stamp|s)|stamp|date|elapsed|epoch|unix|utc|clock|"
    r"met|obt|sclk|scet|tai|[ts]ow|doy|m?jd|ticks?|millis|micros|secs?|seconds?|minutes|hours|ms|"
    r"\w*zeit|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間|時刻"
)
CALENDAR = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mo", "mon"),
    "day": ("day", "dd", "doy", "dayofyear"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min"),
    "second": ("second", "sec", "seconds", "ss"),
}


@dataclass(frozen=True)
class Timing:
    """How a table gives its times."""

    columns: tuple[int, ...]  # one; a date and a time of day; or the fields of a calendar
    form: str  # "numbers", "stamps", "calendar", or "digits" for 20260131120000
    scale: float = 1.0  # seconds in a unit, for numbers
    digits: int = 0  # how many the date and the time have together, in the form "digits"
    lacks_century: bool = False  # whether the year has two digits, in the form "digits"
    day_of_1970: float | None = None  # for numbers that count a calendar's days
    fraction: tuple[int, float] | None = None  # a column to add, and the seconds in its unit
    fields: tuple[str, ...] = ()  # the calendar's field that each column holds
    is_guess: bool = False  # found by its values, so it may be a clock that restarts
    remark: str = ""  # what the user should know of the choice

    @property
    def positions(self) -> list[int]:
        return [*self.columns, *(self.fraction or ())[:1]]

    def stamps(self, chunk: Chunk) -> Any:
        """The times as numbers, timestamps or text. A date and a time of day are joined."""
        parts = [chunk[position] for position in self.columns]
        if self.form == "calendar":
            return calendar_stamps(dict(zip(self.fields, parts, strict=True)))
        if self.lacks_century:
            # With the century's digits, a float would lose the milliseconds.
            fraction, whole = np.modf(parts[0])
            fields = digit_fields(whole + CENTURY_DIGITS, self.digits + 2)
            return calendar_stamps(fields | {"millisecond": np.rint(fraction * 1000)})
        if self.form == "digits" and isinstance(parts[0], np.ndarray):
            joined = parts[0] * 10 ** (self.digits - 8) + parts[1] if parts[1:] else parts[0]
            return calendar_stamps(digit_fields(joined, self.digits))
        if len(parts) == 1:
            return parts[0]
        if isinstance(parts[0], np.ndarray):
            parts[0] = calendar_stamps(digit_fields(parts[0], 8)).cast(pa.date32())
        dates = pc.replace_substring_regex(parts[0].cast("string"), r"[ T]00:00:00[.0]*$", "")
        return pc.binary_join_element_wise(dates, parts[1].cast("string"), " ")

    def seconds(self, chunk: Chunk, clock: Clock) -> Floats:
        stamps = self.stamps(chunk)
        if self.day_of_1970 is not None and self.scale == DAY:
            # Rounding to milliseconds undoes that of the eighth decimal of a day.
            milli = np.rint((stamps - self.day_of_1970) * DAY * 1000)
            is_bad = ~(np.abs(milli) < 2**43)
            dates = np.where(is_bad, 0, milli).astype("datetime64[ms]")
            seconds = clock.seconds(pa.array(dates, mask=is_bad))
        elif self.form == "numbers":
            # A whole number of ns, times 1e-9, would gain digits that the file does not have.
            seconds = (
                stamps / float(f"{1 / self.scale:.12g}") if self.scale < 1 else stamps * self.scale
            )
            seconds = np.where(np.isinf(seconds), np.nan, seconds)
        else:
            seconds = clock.seconds(stamps)
        return seconds + chunk[self.fraction[0]] * self.fraction[1] if self.fraction else seconds


def time_unit(header: Header) -> float | None:
    """The seconds in the unit of time that a header gives, in any way: `t [ms]`, `millis`."""
    last, words = header.name.rpartition("_")[2], words_of(header.name)
    if words == ["doy"] and not header.unit:
        return DAY
    short = ("ms", "sec", *(("us", "ns") if has_time_name(header) else ()))
    ends = [word for word in words[-1:] if len(word) > 3 or word in short]
    spelt = filter(parse_unit, ends + [word for word in words[:1] if word in ("ms", "millis")])
    own = header.unit or suffix_unit(header.name) or (last if last in SCALES else next(spelt, ""))
    unit = parse_unit(own)
    return unit.factor if unit and unit.quantity == "time" else None


def has_time_name(header: Header) -> bool:
    return any(map(_TIME_WORD.fullmatch, words_of(header.name)))


def may_be_time(header: Header) -> bool:
    """Whether nothing in the header says that it measures something else."""
    if header.unit:
        is_bare = _ZONES.match(header.unit) or header.unit.lower().startswith("tick")
        return time_unit(header) is not None or bool(is_bare)
    return has_time_name(header) or time_unit(header) is not None or not quantity_named(header.name)
