"""National Instruments' TDMS, as LabVIEW and DAQmx write it."""

import struct
from collections.abc import Sequence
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


def _nanoseconds(seconds: Any) -> Any:
    return np.rint(seconds * SECOND).astype("timedelta64[ns]")


def _clocks(waveforms: Sequence[tuple[Array, Timebase, Any]]) -> dict[tuple[str, ...], Array]:
    """Those of one rate that start within half a period, as a scanner's channels do, share one."""
    firsts = sorted(
        (timebase.period, start + _nanoseconds(timebase.start), len(own.values), own.path)
        for own, timebase, start in waveforms
    )
    scans: list[tuple[float, Any, dict[tuple[str, ...], int]]] = []
    for period, first, length, path in firsts:
        if not scans or period != scans[-1][0] or first - scans[-1][1] >= _nanoseconds(period / 2):
            scans.append((period, first, {}))
        scans[-1][2][path] = length
    clocks: dict[tuple[str, ...], Array] = {}
    for period, first, lengths in scans:
        times = first + _nanoseconds(period * np.arange(max(lengths.values())))
        clocks |= dict.fromkeys(lengths, Array(("time",), times, UTC))
    return clocks


def _placed(signals: Sequence[tuple[Array, Any]]) -> list[Array]:
    """Each waveform from its own start, unless its group has a channel of times."""
    timed = {(own.path[0], own.values.shape) for own, _ in signals if has_clock_name(own.path)}
    waveforms = [
        (own, own.timebase, start)
        for own, start in signals
        if own.timebase and start is not None and own.values.ndim
        if (own.path[0], own.values.shape) not in timed
    ]
    if all(timebase.period >= SHORTEST_DATED_PERIOD for _, timebase, _ in waveforms):
        clocks = _clocks(waveforms)
        return [own._replace(clock=clocks.get(own.path)) for own, _ in signals]
    first = min(start for _, _, start in waveforms)
    timebases = {
        own.path: timebase._replace(start=timebase.start + (start - first) / _ONE_SECOND)
        for own, timebase, start in waveforms
    }
    return [own._replace(timebase=timebases.get(own.path, own.timebase)) for own, _ in signals]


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
    return array_tables(name, _placed(signals), options, notes)


FORMAT = Format((".tdms",), lambda file: file.head.startswith(b"TDSm"), _read)
