"""Timestamps in their usual spellings, as seconds since the first of them."""

import datetime
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dateutil import parser as date_parser
from numpy.typing import NDArray

from stefdi.errors import StefdiError, require
from stefdi.telemetry.tables.cells import CLOCK
from stefdi.telemetry.tables.table import Notes, Precedent

Nanoseconds = NDArray[np.int64]

SECOND = 10**9
DAY = 86_400 * SECOND
HOUR = 3600.0  # in seconds
_ORDERS = ("dmy", "mdy")
_PARTS = rf"^(?P<date>.*?)(?:(?:^|[T\s,_@]+){CLOCK}\s*(?P<half>[AaPp]\.?[Mm]\.?)?\s*(?P<zone>.*))?$"
_ZONE = re.compile(r"(?:Z|UTC|GMT)?\s*(?:([+-])(\d\d?):?(\d\d)?)?", re.IGNORECASE)
# Other spellings, and what each becomes: 2026-031-12:00, 2026-01-31-12:00 and 12:00:00:500.
_RESPELT = {
    r'^="(.*)"$': r"\1",
    r"^(\d{4})[年년] ?(\d+)[月월] ?(\d+)[日일]": r"\1-\2-\3",
    r"^(\d{4})\.(\d{3})\.(\d\d)\.(\d\d)\.": r"\1-\2T\3:\4:",  # 2026.031.12.00.00
    r"^(\d\d-\d{3}-\d\d:)": r"20\1",
    r"^(?:(\d{3}):|(\d{1,3})[-/.,T ] ?)(\d\d:\d\d:\d\d)": r"\1\2d \3",  # a day, and no year
    r"^(\d{4})[-/:., ] ?(\d{3})[-/:.,T ] ?(\d\d:)": r"\1-\2T\3",
    r"^(\d{4}-\d\d-\d\d)-(\d\d:)": r"\1T\2",
    r"(\d:\d\d:\d\d):(\d{3})\b": r"\1.\2",
    r"^(\d{8})[T_]?(\d{6})(\d{3,6})$": r"\1T\2.\3",  # 20260131120000500
    r"^(\d{4})(\d\d)(\d\d)[T_: -](\d\d)(\d\d)": r"\1-\2-\3T\4:\5",  # 20260131_120000
    r"(T\d\d:\d\d)(\d\d)": r"\1:\2",
    r"^(\d{4}-\d\d-\d\d)[T_ ](\d\d)[-.](\d\d)[-.](\d\d)": r"\1T\2:\3:\4",
    r"^([A-Z].*) (\d\d:\d\d:[\d.]+(?: [A-Z]+)?) (\d{4})$": r"\1 \3 \2",  # the year last
    r"^(\d\d?:\d\d:[\d.]+(?: [AP]M)?),? (\d+[-/.]\w+[-/.]\d+)$": r"\2 \1",  # the date last
    r"^(\d\d?:\d\d[.,]\d+)$": r"0:\1",  # minutes and seconds
}
# Hours from UTC. CST, IST and BST each name several zones.
_ZONE_NAMES = {
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "JST": 9,
    "KST": 9,
    "AEST": 10,
    "AEDT": 11,
    "EST": -5,
    "EDT": -4,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
_MIDNIGHT_FALL = 22 * 3600 * SECOND  # a time of day that falls by this has passed midnight
_NEW_YEAR_FALL = 360 * DAY  # a day of the year that falls by this has passed New Year
# Dates that are written as one number, by their count of digits: the digits of each field.
_YEAR_DAY, _DATE = {"year": 4, "day": 3}, {"year": 4, "month": 2, "day": 2}
_TIME = {"hour": 2, "minute": 2, "second": 2}
DIGITS = {
    7: _YEAR_DAY,
    8: _DATE,
    10: _DATE | {"hour": 2},
    12: _DATE | {"hour": 2, "minute": 2},
    13: _YEAR_DAY | _TIME,
    14: _DATE | _TIME,
    17: _DATE | _TIME | {"millisecond": 3},
}
CENTURY_DIGITS = 20 * 10**12  # what 260131120000 lacks of 20260131120000
_EPOCH = datetime.date(1970, 1, 1)
_LONGEST_DURATION = 1000 * DAY  # a stamp nearer than this to 1970 is a time with no date


class Origin(NamedTuple):
    """The instant from which a table's seconds count."""

    nanoseconds: int  # since 1970
    is_utc: bool
    setbacks: tuple[float, ...] = ()  # when summer time ended, in order, as `Clock.setbacks`

    def _hours_back(self, seconds: Any) -> Any:
        return np.searchsorted(self.setbacks, seconds + self.nanoseconds / SECOND + 1e-6, "right")

    def on_clock(self, seconds: Any) -> Any:
        """What the file's own clock showed, in seconds since 1970."""
        return seconds + self.nanoseconds / SECOND - HOUR * self._hours_back(seconds)

    def microseconds(self, seconds: NDArray[np.float64]) -> NDArray[np.int64]:
        """Since 1970, rounded as a printed time is."""
        since_origin = np.rint(np.nan_to_num(seconds) * 1e6).astype(np.int64)
        return since_origin + self.nanoseconds // 1000

    def stamps(self, seconds: NDArray[np.float64]) -> NDArray[np.object_]:
        """As the file's own clock showed them, in ISO 8601, to the microsecond if any needs it."""
        seconds = seconds - HOUR * self._hours_back(seconds) if self.setbacks else seconds
        micro = self.microseconds(seconds)
        unit: Any = "us" if (micro % 1000).any() else "ms" if (micro % 10**6).any() else "s"
        zone: Any = "UTC" if self.is_utc else "naive"
        texts = np.datetime_as_string(micro.astype("datetime64[us]"), unit, zone).astype(object)
        texts[np.isnan(seconds)] = None
        return texts


def _day_number(text: str, order: str) -> int | None:
    """Days since 1970, or None if `text` is no date in this order."""
    try:
        if not text:
            return 0
        if match := re.fullmatch(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d\d|\d{4})\.?", text):
            first, second, year = map(int, match.groups())
            day, month = (first, second) if order == "dmy" else (second, first)
            date = datetime.date(year + 2000 * (year < 100), month, day)
        elif re.fullmatch(r"\d{4}[-/]\d{3}", text):
            date = datetime.datetime.strptime(text.replace("/", "-"), "%Y-%j").date()
        elif match := re.fullmatch(r"(-?\d+) ?d(?:ays?)?", text):
            return int(match[1])
        elif re.search(r"\d{4}|[A-Za-z]{3}", text):
            date = date_parser.parse(text, default=datetime.datetime(2000, 1, 1)).date()
        else:
            return None
    except (ValueError, OverflowError):
        return None
    return (date - _EPOCH).days if 1700 < date.year < 2200 else None


def _zone_offset(text: str) -> int | None:
    if text in _ZONE_NAMES:
        return _ZONE_NAMES[text] * 3600 * SECOND
    match = _ZONE.fullmatch(text)
    if match is None:
        return None
    minutes = int(match[2] or 0) * 60 + int(match[3] or 0)
    return (-minutes if match[1] == "-" else minutes) * 60 * SECOND


def _floats(texts: pa.Array) -> NDArray[np.float64]:
    filled = pc.if_else(pc.equal(texts, ""), "0", pc.replace_substring(texts, ",", "."))
    return np.asarray(pc.cast(filled, pa.float64()))


def digit_fields(numbers: NDArray[np.float64], digits: int) -> dict[str, NDArray[np.float64]]:
    """The calendar's fields, from times such as 20260131120000. They are NaN for any other."""
    rest, fields = numbers, {}
    with np.errstate(invalid="ignore"):
        for field, width in reversed(DIGITS[digits].items()):
            rest, fields[field] = np.divmod(rest, 10**width)
    days = 31 if "month" in fields else 366
    ranges = {"year": (1900, 2099), "month": (1, 12), "day": (1, days), "hour": (0, 24)}
    ranges["millisecond"] = (0, 999)
    is_time = rest == 0
    for field, values in fields.items():
        low, high = ranges.get(field, (0, 60))
        is_time &= (low <= values) & (values < high + 1)
    return {field: np.where(is_time, values, np.nan) for field, values in fields.items()}


def calendar_stamps(fields: dict[str, NDArray[np.float64]]) -> pa.Array:
    """With no month, the day is of the year. A row with a field missing or absurd has no time."""
    is_bad = ~np.logical_and.reduce([np.abs(values) < 2200 for values in fields.values()])
    known = {field: np.where(is_bad, 1, values) for field, values in fields.items()}
    years = np.where(known["year"] < 100, known["year"] + 30, known["year"] - 1970)
    months = (years * 12 + known.get("month", 1) - 1).astype(np.int64).astype("datetime64[M]")
    hours = (known["day"] - 1) * 24 + known.get("hour", 0)
    seconds = (hours * 60 + known.get("minute", 0)) * 60 + known.get("second", 0)
    seconds = seconds + known.get("millisecond", 0) / 1000
    micro = months.astype("datetime64[us]") + np.rint(seconds * 1e6).astype("timedelta64[us]")
    return pa.array(micro, mask=is_bad)


class Clock:
    """Reads the timestamps of one table, chunk by chunk."""

    def __init__(
        self, file: str, date_order: str | None, notes: Notes, precedent: Precedent | None = None
    ) -> None:
        require(date_order in (None, *_ORDERS), "The date order must be dmy or mdy.")
        self._file, self._notes, self._precedent = file, notes, precedent or Precedent()
        self._orders = [date_order] if date_order else list(_ORDERS)
        self._origins: dict[str, int] = {}
        self._has_zone: bool | None = None
        self._rows = 0
        self._last_undated: int | None = None
        self._turns = 0  # the nanoseconds that times with no date or no year have lost by turning
        self._guess = ""  # the note on an order that later rows may yet settle
        self.date_order: str | None = None  # once the dates or the user have shown it
        # When it was set back an hour, in seconds since 1970 on a clock that never was.
        self.setbacks: tuple[float, ...] = ()

    def note(self, text: str) -> str:
        self._notes.add(said := f"{self._file}: {text}")
        return said

    def _refuse(self, stamps: pa.Array, is_bad: NDArray[np.bool_], why: str) -> None:
        for row in np.flatnonzero(is_bad)[:1].tolist():
            text = str(stamps[row].as_py() or "")[:60]
            raise StefdiError(
                f"{self._file}, data row {self._rows + row + 1}: the time {text!r} {why}"
            )

    def _check_zones(self, stamps: pa.Array, has_zone: NDArray[np.bool_]) -> None:
        if self._has_zone is None:
            self._has_zone = bool(has_zone[0])
        self._refuse(
            stamps,
            has_zone != self._has_zone,
            "and the first row's differ in having a time zone. Give one in all rows, or in none.",
        )

    def _iso(self, stamps: pa.Array) -> Nanoseconds | None:
        for zone in (None, "UTC"):
            # Trying one stamp first is far quicker than failing on them all.
            with suppress(pa.ArrowInvalid):
                pc.cast(stamps[:1], pa.timestamp("ns", zone))
                parsed = pc.cast(stamps, pa.timestamp("ns", zone))
                self._check_zones(stamps, np.array([zone is not None]))
                return np.asarray(parsed.cast(pa.int64()))
        return None

    def spelled_out(self, stamps: pa.Array) -> dict[str, Nanoseconds]:
        """The times under each order of day and month that can be right."""
        self._refuse(stamps, np.asarray(pc.match_substring(stamps, "\n")), "has a line end in it.")
        texts = pc.utf8_trim_whitespace(stamps)
        for pattern, usual in _RESPELT.items():
            if len(texts) and re.search(pattern, texts[0].as_py() or ""):
                texts = pc.replace_substring_regex(texts, pattern, usual)
        parts = pc.extract_regex(texts, _PARTS)
        hour, minute, second = (_floats(parts.field(name)) for name in ("hour", "minute", "second"))
        half = np.asarray(pc.utf8_lower(pc.utf8_slice_codeunits(parts.field("half"), 0, 1)))
        hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
        clock = np.rint((hour * 3600 + minute * 60 + second) * SECOND).astype(np.int64)

        zones = parts.field("zone").dictionary_encode()
        offsets = [_zone_offset(zone) for zone in zones.dictionary.to_pylist()]
        unreadable = "cannot be read. Write it as 2026-01-31T12:00:00.5Z, or give --ignore-time."
        is_bad = np.array([offset is None for offset in offsets])[zones.indices]
        self._refuse(stamps, is_bad | (minute > 59) | (second >= 61), unreadable)
        self._check_zones(stamps, np.asarray(pc.not_equal(parts.field("zone"), "")))
        clock -= np.array(offsets, np.int64)[zones.indices]

        dates = parts.field("date").dictionary_encode()
        found = {}
        for order in self._orders:
            days = [_day_number(date, order) for date in dates.dictionary.to_pylist()]
            if None not in days:
                found[order] = np.array(days, np.int64)[dates.indices] * DAY + clock
        if not found:
            self._refuse(stamps, np.array([day is None for day in days])[dates.indices], unreadable)
        return found

    def _usual_order(self, first: str) -> str:
        """For a date that could be either: the training's, or else that of its spelling."""
        is_american = re.match(r"\s*\d+/.*[AP]M", first)
        return self._precedent.date_order or ("mdy" if is_american else "dmy")

    def _settle(self, found: dict[str, Nanoseconds], first: str) -> Nanoseconds:
        """Since the first stamp. Where day and month could be either way, the nearer is taken."""
        since = {
            order: times - self._origins.setdefault(order, int(times[0]))
            for order, times in found.items()
        }
        told, usual = self._precedent.options.get("date_order"), self._usual_order(first)
        # The training's option yields if it puts a month between two rows that span a midnight.
        pauses = {order: np.abs(np.diff(times)).max(initial=0) for order, times in since.items()}
        if min(pauses.values()) <= DAY / 4 and pauses.get(told or "", 0) > DAY:
            told = None
        spans = {order: int(np.abs(times).max()) for order, times in since.items()}
        self._orders = sorted(since, key=lambda own: (own != told, spans[own], own != usual))
        order, is_open = self._orders[0], len(since) == 2
        is_apart = is_open and bool((since["dmy"] != since["mdy"]).any())
        self._notes.withdraw(self._guess)
        why = "as in the model's training file" * (order in (told, self._precedent.date_order))
        said = f"dates were read as {order}, {{}}. If that is wrong, give --date-order " + (
            f"{self._orders[-1]}."
        )
        if is_apart:
            self._orders = [order]
            self.note(said.format(why or "the order that keeps them closest together"))
        # Where a date is written with dots, the day comes first.
        elif is_open and len({*self._origins.values()}) == 2 and (why or "." not in first[:3]):
            self._guess = self.note(said.format(why or "which is a guess"))
        if len(self._orders) == 1 and re.match(r"\s*\d\d?[-/.]\d\d?[-/.]", first):
            self.date_order = order
        return since[order]

    def _past_turns(self, found: dict[str, Nanoseconds]) -> dict[str, Nanoseconds]:
        """Times with no date go on into the next day, and days with no year into the next year."""
        times = next(iter(found.values()))
        if times.min() < 0 or times.max() >= 367 * DAY:
            return found
        before = np.r_[times[0] if self._last_undated is None else self._last_undated, times[:-1]]
        is_day = before < DAY
        has_turned = before - times > np.where(is_day, _MIDNIGHT_FALL, _NEW_YEAR_FALL)
        lengths = np.where(is_day, 1, np.maximum(before // DAY + (times < DAY), 365)) * DAY
        turns = self._turns + np.cumsum(has_turned * lengths)
        self._last_undated, self._turns = int(times[-1]), int(turns[-1])
        if (has_turned & is_day).any():
            self.note("the time has no date, and was taken past midnight.")
        if (has_turned & ~is_day).any():
            self.note("the time has no year, and was taken past New Year.")
        return dict.fromkeys(found, times + turns)

    @property
    def origin(self) -> Origin | None:
        """The first stamp, if it has a date."""
        first = self._origins.get(self._orders[0], 0)
        origin = Origin(first, bool(self._has_zone), self.setbacks)
        return origin if abs(first) >= _LONGEST_DURATION else None

    @property
    def undated_start(self) -> float:
        """The first stamp in seconds, if it has no date, as a time of day has none. Or else 0."""
        return 0 if self.origin else self._origins.get(self._orders[0], 0) / SECOND

    def seconds(self, stamps: pa.Array) -> NDArray[np.float64]:
        missing = "is missing. Mend the row, or give --ignore-time."
        self._refuse(stamps, np.asarray(stamps.is_null()), missing)
        if pa.types.is_string(stamps.type):
            self._refuse(stamps, np.asarray(pc.equal(stamps, "")), missing)
            times = self._iso(stamps)
        else:
            self._has_zone = getattr(stamps.type, "tz", None) is not None
            step = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}[stamps.type.unit]
            times = np.asarray(stamps.cast(pa.int64())) * step
        found = self.spelled_out(stamps) if times is None else dict.fromkeys(self._orders, times)
        self._rows += len(stamps)
        if times is None:
            found = self._past_turns(found)
        return self._settle(found, stamps[0].as_py() if times is None else "") / SECOND
