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
from stefdi.telemetry.formats.tdms_blocks import Blocks, block_times, nanoseconds, stated_blocks
from stefdi.telemetry.tables.headers import listed
from stefdi.telemetry.tables.table import Notes, ReadOptions, Timebase
from stefdi.telemetry.tables.units import Unit, parse_unit

_ONE_SECOND = np.timedelta64(1, "s")
# LabVIEW counts from 1904, so a waveform that has no date starts then, or a little later.
_NO_DATE, _FIRST_DATE = np.datetime64("1904-01-01"), np.datetime64("1973-01-01")
_LAST_DATE = np.datetime64("2200-01-01")
# A channel that starts later than this, in rows or as a share of its length, gets rows of its own.
# Those cost memory, but a column that starts with very many empty cells would be left out.
MAX_LATE_ROWS, MAX_LATE_SHARE = 1000, 0.05
SHORTEST_DATED_PERIOD = 1e-6  # Timestamps are too coarse to space faster samples evenly.


def _timing(said: dict[str, Any]) -> tuple[Timebase | None, Any]:
    """The timebase in a channel's properties, and the date from which it counts, if it has one."""
    waveform = {key: said[key] for key in ("wf_increment", "wf_start_offset") if key in said}
    timebase = unit_and_timebase(waveform)[1] or unit_and_timebase(said)[1]
    axis = _axis(said)
    if timebase and "wf_increment" in said and axis and axis.quantity == "time":
        timebase = Timebase(timebase.period * axis.factor, timebase.start * axis.factor)
    start = said.get("wf_start_time")
    if not (timebase and isinstance(start, np.datetime64) and _NO_DATE <= start < _LAST_DATE):
        return timebase, None
    if start < _FIRST_DATE:
        return timebase._replace(start=timebase.start + (start - _NO_DATE) / _ONE_SECOND), None
    return timebase, start


def _axis(said: dict[str, Any]) -> Unit | None:
    return parse_unit(str(said.get("wf_xunit_string", "")))


def _is_spectrum(channel: Any) -> bool:
    axis = _axis(channel.properties)
    return bool(axis and axis.quantity == "frequency")


def _block_clock(said: dict[str, Any], blocks: Blocks, length: int) -> Array | None:
    """None unless the start was stated anew. A start that no samples follow corrects the first."""
    starts = {own["wf_start_time"] for own in blocks.values()}
    if len(starts) < 2 or min(blocks) > 0 or max(blocks) >= length:
        return None
    timings = {}
    for at, own in blocks.items():
        timebase, start = _timing(said := said | own)
        if start is None or not timebase or timebase.period < SHORTEST_DATED_PERIOD:
            return None
        timings[at] = start + nanoseconds(timebase.start), timebase.period
    return Array(("time",), block_times(timings, length), UTC)


def _signal(file: Any, channel: Any, blocks: Blocks) -> tuple[Array, Any]:
    """A channel, and the date from which its timebase counts, if it has one."""
    owners = [channel.properties, file[channel.group_name].properties, file.properties]
    said = {key: value for own in reversed(owners) for key, value in own.items()}
    (timebase, start), clock = _timing(said), _block_clock(said, blocks, len(channel))
    path, values = (channel.group_name, channel.name), np.squeeze(channel[:])
    return Array(path, values, unit_and_timebase(said)[0], timebase, clock=clock), start


def _on_clocks(waveforms: Sequence[tuple[Array, Timebase, Any]]) -> dict[tuple[str, ...], Array]:
    """Those of one rate that start nearly together, as a scanner's channels do, share a clock."""
    firsts = [
        (timebase.period, start + nanoseconds(timebase.start), own)
        for own, timebase, start in waveforms
    ]
    scans: list[tuple[float, Any, list[Array]]] = []
    for period, first, own in sorted(firsts, key=lambda each: each[:2]):
        late = np.inf
        if scans and period == scans[-1][0]:
            late = np.rint((first - scans[-1][1]) / _ONE_SECOND / period)
        is_number = own.values.dtype.kind in "iuf"
        if late > min(MAX_LATE_ROWS, MAX_LATE_SHARE * len(own.values)) * is_number:
            scans.append((period, first, []))
        elif late:
            own = own._replace(values=np.r_[np.full(int(late), np.nan), own.values])
        scans[-1][2].append(own)
    timed: dict[tuple[str, ...], Array] = {}
    for period, first, arrays in scans:
        rows = np.arange(max(len(own.values) for own in arrays))
        clock = Array(("time",), first + nanoseconds(period * rows), UTC)
        timed |= {own.path: own._replace(clock=clock) for own in arrays}
    return timed


def _placed(signals: Sequence[tuple[Array, Any]]) -> list[Array]:
    """Each waveform from its own start, unless its group has a channel of times."""
    timed = {(own.path[0], own.values.shape) for own, _ in signals if has_clock_name(own.path)}
    signals = [
        (own._replace(clock=None), None)
        if (own.path[0], own.values.shape) in timed
        else (own, start)
        for own, start in signals
    ]
    waveforms = [
        (own, own.timebase, start)
        for own, start in signals
        if own.timebase and start is not None and own.values.ndim and not own.clock
    ]
    if all(timebase.period >= SHORTEST_DATED_PERIOD for _, timebase, _ in waveforms):
        placed = _on_clocks(waveforms)
        return [placed.get(own.path, own) for own, _ in signals]
    first = min(start for _, _, start in waveforms)
    timebases = {
        own.path: timebase._replace(start=timebase.start + (start - first) / _ONE_SECOND)
        for own, timebase, start in waveforms
    }
    return [own._replace(timebase=timebases.get(own.path, own.timebase)) for own, _ in signals]


def _read(stream: IO[bytes], name: str, options: ReadOptions, notes: Notes) -> Tables:
    nptdms = extra_library("nptdms", name)
    try:
        with nptdms.TdmsFile.open(stream) as file:
            channels = [channel for group in file.groups() for channel in group.channels()]
            require_size(name, sum(map(len, channels)), len(channels))
            if file.file_status.incomplete_final_segment:
                notes.add(f"{name} is cut short, and was read as far as it goes.")
            channels, blocks = list(filter(len, channels)), stated_blocks(nptdms, stream)
            spectra = [channel.name for channel in channels if _is_spectrum(channel)]
            if 0 < len(spectra) < len(channels):
                notes.add(f"{name}: left out the spectra {listed(spectra)}.")
                channels = [channel for channel in channels if not _is_spectrum(channel)]
            signals = [_signal(file, channel, blocks[channel.path]) for channel in channels]
    except StefdiError:
        raise
    except (ArithmeticError, LookupError, MemoryError, OSError, ValueError, struct.error) as error:
        raise StefdiError(f"Cannot read {name}: it is cut short or damaged ({error}).") from None
    return array_tables(name, _placed(signals), options, notes)


FORMAT = Format((".tdms",), lambda file: file.head.startswith(b"TDSm"), _read)
