"""What the CF conventions say that stored numbers mean. netCDF4 and cftime apply them."""

import datetime
import re
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stefdi.errors import StefdiError
from stefdi.telemetry.formats.format import extra_library
from stefdi.telemetry.formats.frames import cell_text
from stefdi.telemetry.tables.table import Notes
from stefdi.telemetry.tables.units import parse_unit
from stefdi.telemetry.time.timestamps import DAY, SECOND, Clock

# The netCDF library takes some names for addresses on a network, so it is given only this one.
NAME_IN_MEMORY = "telemetry"
LIBRARY_LOCK = threading.Lock()  # The netCDF library crashes if two threads are in it at once.
_PACKING = ("scale_factor", "add_offset")
_FILLERS = ("_FillValue", "missing_value")
_BOUNDS = ("valid_range", "valid_min", "valid_max")
CONVENTIONS = frozenset([*_PACKING, *_FILLERS, *_BOUNDS, "_Unsigned"])
BLOCK_VALUES = 1 << 20  # Decoding more at a time is no faster, and takes more memory.
NEAR_COUNTS = 256  # Readings this near to a filler show that the signal passes through it.
_YEARS = range(1700, 2200)  # what a timestamp in nanoseconds can hold
_LONGEST_SPAN = 250 * 365 * DAY
_COARSEST_ROUNDING = SECOND // 1000
_EPOCH = re.compile(
    r"(\d{1,4})[-/](\d\d?)[-/](\d\d?)(?:[T ](\d\d?)(:\d\d?(?::\d\d?(?:\.\d+)?)?)?)?"
    r" ?(?:Z|UTC?|GMT)? ?([+-]\d\d?(?::?\d\d)?|0?0:00)?"
)


def _numbers(attributes: Mapping[str, Any], key: str, where: str) -> NDArray[Any]:
    """An attribute's numbers, which some writers store as text."""
    said = np.ravel(attributes.get(key, ()))
    if said.dtype.kind in "iuf":
        return said
    text = " ".join(map(cell_text, said))
    try:
        return np.array(text.replace(",", " ").split(), float)
    except ValueError:
        if key in _PACKING:
            raise StefdiError(f"{where} has the {key} {text[:40]!r}, which is no number.") from None
        return np.empty(0)


def _in_type(numbers: NDArray[Any], kind: np.dtype[Any], stored: np.dtype[Any]) -> NDArray[Any]:
    """The numbers that a variable of this type can hold. The library ignores other types."""
    if kind.kind == "f":
        with np.errstate(over="ignore"):
            return numbers.astype(kind)
    low, high = np.iinfo(stored).min, np.iinfo(kind).max
    held = [int(each) for each in numbers.tolist() if low <= each <= high and each % 1 == 0]
    return np.array([each % (high + 1) if kind.kind == "u" else each for each in held], kind)


def _is_outside(values: NDArray[Any], bounds: Any) -> NDArray[np.bool_]:
    return np.asarray((values < bounds[0]) | (values > bounds[1]))


def _bounds(
    said: dict[str, NDArray[Any]], values: NDArray[Any], stored: np.dtype[Any]
) -> list[float]:
    """The lowest and highest stored value that is valid."""
    ends = [said["valid_min"][:1], said["valid_max"][:1]]
    ends = np.split(said["valid_range"], 2) if len(said["valid_range"]) == 2 else ends
    low, high = (
        own.item() if len(own) else far for own, far in zip(ends, (-np.inf, np.inf), strict=True)
    )
    kind = values.dtype
    if kind.kind == "f":
        return [low, high]
    limits = np.iinfo(kind)
    if any(own.dtype.kind == "f" for own in ends if len(own)):
        # Over packed integers, bounds with a decimal point are in the unpacked unit. Some writers
        # mean the stored one, and then more of the values lie within them as they stand.
        scale, offset = np.r_[said["scale_factor"], 1][0] or 1, np.r_[said["add_offset"], 0][0]
        as_stored = sorted(np.rint((np.array([low, high]) - offset) / scale).tolist())
        low, high = min(as_stored, [low, high], key=lambda own: _is_outside(values, own).sum())
    elif kind != stored and high < 0:
        low, high = (
            each % (limits.max + 1) if -np.inf < each < 0 else each for each in (low, high)
        )
    return [min(max(limits.min, low), limits.max), max(min(limits.max, high), limits.min)]


def _is_reading(values: NDArray[Any], filler: NDArray[Any]) -> bool:
    """The default filler of a signed type lies in the middle of the unsigned one's range."""
    distance = np.abs(values.astype(float) - float(filler))
    return bool((distance <= NEAR_COUNTS).sum() >= 2 * (distance == 0).sum())


def _by_library(
    netcdf: Any, values: NDArray[Any], filler: NDArray[Any], attributes: Mapping[str, Any]
) -> NDArray[Any]:
    """The library decodes only its own variables, so the values pass through one in memory."""
    flat, parts = values.ravel(), []
    with (
        LIBRARY_LOCK,
        netcdf.Dataset(NAME_IN_MEMORY, "w", format="NETCDF3_64BIT_DATA", memory=1) as scratch,
    ):
        scratch.createDimension("sample", min(len(flat), BLOCK_VALUES))
        fill_value = filler[0] if len(filler) else None
        variable = scratch.createVariable("values", flat.dtype, ("sample",), fill_value=fill_value)
        variable.setncatts(attributes)
        for at in range(0, len(flat), BLOCK_VALUES):
            block = flat[at : at + BLOCK_VALUES]
            variable.set_auto_maskandscale(False)
            variable[: len(block)] = block
            variable.set_auto_maskandscale(True)
            parts.append(variable[: len(block)])
    return with_nan(np.ma.concatenate(parts)).reshape(values.shape)


def unpacked(
    values: NDArray[Any],
    attributes: Mapping[str, Any],
    where: str,
    file: str,
    is_netcdf: bool,
    notes: Notes,
) -> NDArray[Any]:
    """Scaled to their unit, with NaN for each filler and for each value outside the valid range."""
    netcdf = extra_library("netCDF4", file)
    kind = stored = values.dtype.newbyteorder("=")
    if kind.kind == "f" and kind.itemsize not in (4, 8):
        kind = stored = np.dtype(float)
    values = values.astype(stored, copy=False)
    said = {key: _numbers(attributes, key, where) for key in (*_PACKING, *_FILLERS, *_BOUNDS)}
    default = np.array([netcdf.default_fillvals[stored.str[1:]]], stored)
    if kind.kind == "i" and cell_text(attributes.get("_Unsigned", "")).lower() == "true":
        kind = np.dtype(f"u{kind.itemsize}")
        values, default = values.view(kind), default.view(kind)
    filler, missing = (_in_type(said[key], kind, stored) for key in _FILLERS)
    fillers = np.r_[filler, missing]
    with np.errstate(over="ignore"):
        valid_range = np.array(_bounds(said, values, stored), kind)

    # An integer's default filler, or a value outside the range, may be the very fault that the
    # user looks for. So neither vanishes in silence.
    is_outside = _is_outside(values, valid_range) & ~np.isin(values, np.r_[fillers, default])
    lost = {"outside the valid range that the file states": is_outside.sum()}
    if kind.kind != "f" and not len(filler):
        is_in_middle = kind != stored and _is_reading(values, default[0])
        if is_netcdf and kind.itemsize > 1 and not is_in_middle:
            filler = default
            is_default = (values == default[0]) & (default[0] not in missing)
            lost[f"at netCDF's default filler, {default[0]}"] = is_default.sum()
        elif kind.itemsize < 8:
            values = values.astype(np.int64)  # The library's default filler is then out of reach.
    for what in filter(lost.get, lost):
        notes.add(f"{where} has {lost[what]:,} values {what}. They were taken as no reading.")

    own: dict[str, Any] = {key: float(said[key][0]) for key in _PACKING if len(said[key])}
    own["valid_range"] = valid_range.astype(values.dtype)
    if len(fillers):
        own["missing_value"] = fillers.astype(values.dtype)
    return _by_library(netcdf, values, filler, own)


def with_nan(values: Any) -> NDArray[Any]:
    """Integers stay exact unless some are masked."""
    is_masked = np.ma.is_masked(values)
    return np.asarray(values.astype(float).filled(np.nan) if is_masked else np.ma.getdata(values))


def seconds_in(units: str) -> float | None:
    """The seconds in the unit of `hours since 2000-01-01`; None for any other kind of unit."""
    step, since, _ = units.lower().partition(" since ")
    unit = parse_unit(step) if since else None
    return unit.factor if unit and unit.quantity == "time" else None


def _in_iso(date: str) -> str:
    """A date with its year, in a spelling that telemetry may have, and that has one meaning."""
    try:
        found = Clock("", None, Notes()).spelled_out(pa.array([date]))
    except StefdiError:
        found = {}
    instants = {int(own[0]) for own in found.values()}
    if len(instants) != 1 or not re.search(r"\b(?:19|20)\d\d", date):
        raise ValueError(date)
    return str(np.datetime64(instants.pop(), "ns"))


def _epoch(units: str, calendar: str, file: str) -> Any:
    """cftime ignores what it does not know at the end of a date, so it gets only plain ones."""
    date = " ".join(units.upper().partition(" SINCE ")[2].split())
    match = _EPOCH.fullmatch(date) or _EPOCH.fullmatch(_in_iso(date))
    assert match
    year, month, day, hour, rest, zone = match.groups("")
    date = f"{year}-{month}-{day} {hour or 0}{rest or ':00'} {zone}"
    return extra_library("cftime", file).num2date(0, f"days since {date}", calendar)


def _real_day(day: Any) -> datetime.date:
    real = day.change_calendar("standard") if day.calendar == "julian" else day
    if real.year not in _YEARS:
        raise ValueError(real)
    return datetime.date(real.year, real.month, real.day)


def dates(values: NDArray[Any], units: str, calendar: str, file: str) -> NDArray[Any] | None:
    """Timestamps in UTC, with NaT for NaN. None unless the epoch and all the days are real."""
    step, is_known = round((seconds_in(units) or 0) * SECOND), np.isfinite(values)
    known = values[is_known]
    try:
        epoch, first = _epoch(units, calendar, file), int(np.floor(known.min()))
        if (float(known.max()) - first) * step > _LONGEST_SPAN:
            return None
        midnight = epoch.replace(hour=0, minute=0, second=0, microsecond=0)
        into_day = (epoch - midnight) // datetime.timedelta(microseconds=1) * 1000
        first_day, start = divmod(first * step + into_day, DAY)
        if known.dtype.kind == "f":
            # The digits past a float's precision would make even steps look uneven.
            noise = 2 * float(np.spacing(np.abs(known).max())) * step
            tick = int(min(10 ** np.ceil(np.log10(max(noise, 1))), _COARSEST_ROUNDING))
            since = np.rint((known.astype(float) - first) * (step / tick)).astype(np.int64) * tick
        else:
            since = (known.astype(np.int64) - first) * step
        days, rest = np.divmod(since + start, DAY)
        distinct, which = np.unique(days, return_inverse=True)
        real = [_real_day(midnight + datetime.timedelta(first_day + n)) for n in distinct.tolist()]
    except (ValueError, OverflowError):
        return None
    stamps = np.full(values.shape, np.datetime64("NaT", "ns"))
    stamps[is_known] = np.array(real, "datetime64[D]")[which] + rest.astype("timedelta64[ns]")
    return stamps
