"""National Instruments' TDMS, as LabVIEW and DAQmx write it."""

import struct
from collections.abc import Iterator, Sequence
from functools import cache
from typing import IO, Any

import numpy as np

from stefdi.errors import StefdiError
from stefdi.telemetry.formats.array_tables import array_tables
from stefdi.telemetry.formats.arrays import (
    UTC,
    Array,
    has_clock_name,
    require_size,
    unit_and_timebase,
)
from stefdi.telemetry.formats.format import Format, Tables, extra_library
from stefdi.telemetry.tables.table import Notes, ReadOptions, Timebase
from stefdi.telemetry.tables.units import parse_unit
from stefdi.telemetry.time.timestamps import SECOND

_ONE_SECOND = np.timedelta64(1, "s")
# LabVIEW counts from 1904, so a waveform that has no date starts then, or a little later.
_NO_DATE, _FIRST_DATE = np.datetime64("1904-01-01"), np.datetime64("1973-01-01")
_LAST_DATE = np.datetime64("2200-01-01")
SHORTEST_DATED_PERIOD = 1e-6  # Timestamps are too coarse to space faster samples evenly.


def _signal(file: Any, channel: Any) -> tuple[Array, Any]:
    """A channel, and the date from which its timebase counts, if it has one."""
    owners = [channel.properties, file[channel.group_name].properties, file.properties]
    said = {key: value for own in reversed(owners) for key, value in own.items()}
    waveform = {key: said[key] for key in ("wf_increment", "wf_start_offset") if key in said}
    timebase = unit_and_timebase(waveform)[1] or unit_and_timebase(said)[1]
    axis = parse_unit(str(said.get("wf_xunit_string", "")))
    if timebase and "wf_increment" in said and axis and axis.quantity == "time":
        timebase = Timebase(timebase.period * axis.factor, timebase.start * axis.factor)
    start = said.get("wf_start_time")
    if not (timebase and isinstance(start, np.datetime64) and _NO_DATE <= start < _LAST_DATE):
        start = None
    elif start < _FIRST_DATE:
        timebase = timebase._replace(start=timebase.start + (start - _NO_DATE) / _ONE_SECOND)
        start = None
    path, values = (channel.group_name, channel.name), np.squeeze(channel[:])
    return Array(path, values, unit_and_timebase(said)[0], timebase), start


def _clock(start: Any, timebase: Timebase, length: int) -> Array:
    since = np.rint((timebase.start + timebase.period * np.arange(length)) * SECOND)
    return Array(("time",), start + since.astype("timedelta64[ns]"), UTC)


def _placed(signals: Sequence[tuple[Array, Any]]) -> Iterator[Array]:
    """Each waveform from its own start, unless its group has a channel of times."""
    timed = {(own.path[0], own.values.shape) for own, _ in signals if has_clock_name(own.path)}
    starts = {
        own.path: start
        for own, start in signals
        if start is not None and own.values.ndim and (own.path[0], own.values.shape) not in timed
    }
    periods = [own.timebase.period for own, _ in signals if own.timebase and own.path in starts]
    is_too_fast = min(periods, default=0) < SHORTEST_DATED_PERIOD
    first, shared_clock = min(starts.values(), default=None), cache(_clock)
    for array, start in signals:
        if not array.timebase or array.path not in starts:
            yield array
        elif is_too_fast:
            since = array.timebase.start + (start - first) / _ONE_SECOND
            yield array._replace(timebase=array.timebase._replace(start=since))
        else:
            yield array._replace(clock=shared_clock(start, array.timebase, len(array.values)))


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    try:
        with extra_library("nptdms", name).TdmsFile.open(stream) as file:
            channels = [channel for group in file.groups() for channel in group.channels()]
            require_size(name, sum(map(len, channels)), len(channels))
            if file.file_status.incomplete_final_segment:
                notes.add(f"{name} is cut short, and was read as far as it goes.")
            signals = [_signal(file, channel) for channel in channels if len(channel)]
    except StefdiError:
        raise
    except (ArithmeticError, LookupError, MemoryError, OSError, ValueError, struct.error) as error:
        raise StefdiError(f"Cannot read {name}: it is cut short or damaged ({error}).") from None
    return array_tables(name, list(_placed(signals)), options, notes)


FORMAT = Format((".tdms",), lambda file: file.head.startswith(b"TDSm"), _read)
