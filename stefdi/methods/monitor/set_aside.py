"""The parts of a history that must not train a monitor, and the notes that say which they were."""

from collections.abc import Sequence

import numpy as np

from stefdi.errors import require
from stefdi.methods.common.history import without_rows
from stefdi.methods.monitor.oddities import Mask, bouts_of, oddities_of
from stefdi.support.arrays import Floats, Integers
from stefdi.support.columns import Columns, Marks, marked_columns
from stefdi.support.files import PathLike
from stefdi.support.numbers import brief
from stefdi.telemetry.events import read_channel_events
from stefdi.telemetry.rows import RowReader, Rows
from stefdi.telemetry.tables.headers import Header, listed, matching

# This stands for a reading that is set aside. It is no number to learn from, as NaN is none, but it
# can be told from a reading that was lost.
SET_ASIDE = -np.inf
MAX_SHOWN = 4  # A note gives the details of this many channels, and only counts the others.


def known_faults(
    path: PathLike,
    rows: Rows,
    headers: Sequence[Header],
    reader: RowReader,
    files: Sequence[PathLike],
) -> tuple[Mask, Columns]:
    """The rows that events with no channel cover, and the readings that the other events cover."""
    is_row, is_reading = np.zeros(len(rows), bool), Marks(len(rows))
    spans: list[list[slice]] = [[] for _ in headers]
    unknown: dict[str, None] = {}
    for first, last, name in read_channel_events(path, rows, reader, files):
        if not name:
            is_row[first : last + 1] = True
        elif channels := matching(headers, [name]):
            for channel in channels:
                spans[channel].append(slice(first, last + 1))
        else:
            unknown[name] = None
    for channel, own in enumerate(spans):
        is_listed = np.zeros(len(rows), bool)
        for span in own:
            is_listed[span] = True
        is_reading.append(is_listed & ~np.isnan(rows.values[:, channel]))
    if unknown:
        reader.notes.add(
            f"{path} names channels that are not watched, so nothing was set aside for them: "
            f"{listed([*unknown])}."
        )
    if is_row.any():
        reader.notes.add(f"Set aside {is_row.sum():,} rows that {path} lists as faults.")
    if (lost := np.array([own.sum() for own in is_reading.T])).any():
        said = [f"{lost[at]:,} of {headers[at].name}" for at in np.flatnonzero(lost).tolist()]
        reader.notes.add(f"Set aside the readings that {path} lists as faults: {listed(said)}.")
    return is_row, is_reading


def without_faults(rows: Rows, reader: RowReader, is_known: Mask) -> Rows:
    """The rows that are not marked as anomalies, and not `is_known` as faults."""
    if reader.is_marked.any():
        reader.notes.add(
            f"Set aside {reader.is_marked.sum():,} rows that {listed([*reader.marks])} marks."
        )
    is_fault = reader.is_marked | is_known
    require(
        not is_fault.all(),
        "Every row is marked as an anomaly or listed as a fault, and a monitor needs healthy ones.",
    )
    return without_rows(rows, is_fault)


def _detail(header: Header, values: Floats, is_odd: Mask, first_row: str) -> str:
    odd = values[is_odd]
    furthest = odd[np.abs(odd - np.median(values[np.isfinite(values)])).argmax()]
    bouts = len(bouts_of(is_odd[np.isfinite(values)]))
    size = f"{len(odd):,} readings in {bouts:,} bouts" if 1 < bouts < len(odd) else f"{len(odd):,}"
    value = f"{brief(furthest)} {header.unit}".rstrip()
    return f"{header.name} ({size}, as far as {value}, from {first_row})"


def outages_of(
    rows: Rows, numbers: Integers, headers: Sequence[Header], reader: RowReader, advises: bool
) -> Columns:
    """The readings that are outages. The notes tell of those, and of the other odd readings.

    `numbers` are the rows' numbers in their runs. The notes tell of glitches and of what was kept
    only if it `advises`, as `train` does: an estimator warns only of faults.
    """
    found = oddities_of(headers, rows.values)

    def place(row: np.intp) -> str:
        run = f" of run {reader.runs[rows.run[row]]}" * (len(reader.runs) > 1)
        return f"row {numbers[row]:,}{run}"

    outages = "Set aside these readings as outages, whose like will be an alarm: {}."
    glitches = "Set aside these readings as glitches, whose like will pass: {}."
    doubts = "Learnt these rare readings as healthy: {}. If they are faults, list them in --events."
    advice = [(found.is_glitch, glitches), (found.is_doubtful, doubts)] if advises else []
    for is_odd, note in [(found.is_outage, outages), *advice]:
        if channels := marked_columns(is_odd):
            details = "; ".join(
                _detail(
                    headers[at], rows.values[:, at], is_odd[:, at], place(is_odd[:, at].argmax())
                )
                for at in channels[:MAX_SHOWN]
            )
            more = len(channels) - MAX_SHOWN
            reader.notes.add(note.format(details + f"; and {more} more channels" * (more > 0)))
    return found.is_outage
