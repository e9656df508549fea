"""Training one monitor for a whole fleet, on its devices' healthy history."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from stefdi.core.engine import MAX_COUNT
from stefdi.errors import StefdiError, require
from stefdi.fleet.grid import Grid
from stefdi.fleet.history import read_history
from stefdi.fleet.monitors import ARRAY_CHANNELS, ARRAY_SIGNALS, array_channels, rows_with_readings
from stefdi.fleet.scorers import Scorer
from stefdi.fleet.tables import DEVICE_NAMES
from stefdi.fleet.windows import Prepared
from stefdi.methods.common.command import Request
from stefdi.methods.common.training import Trained
from stefdi.methods.monitor.command import train_requested
from stefdi.methods.monitor.relations.declared import NONE
from stefdi.telemetry.columns.by_name import Signals
from stefdi.telemetry.columns.roles import Roles
from stefdi.telemetry.runs import MAX_LOADED_VALUES
from stefdi.telemetry.sources import open_sources, reading
from stefdi.telemetry.tables.headers import name_key
from stefdi.telemetry.tables.table import Notes, ReadOptions

DAY = 86_400


def _signals(request: Request, notes: Notes) -> Signals:
    """The user's channels; or else an array's, if the first table has them; or else all."""
    is_piped = not isinstance(request.data, pd.DataFrame) and "-" in map(str, request.data)
    require(not is_piped, "A monitor's history is read twice, so give it as a file.")
    for source in open_sources(request.data, request.reading, notes):
        with reading(source.table.name):
            channels = request.chosen[0]
            columns = Roles(source.table, request.reading, channels or (), None)
            if not channels:
                with suppress(StefdiError):
                    for each in ARRAY_SIGNALS.channels:
                        columns.recipe(each, ARRAY_SIGNALS)
                    return ARRAY_SIGNALS
                notes.add(
                    "Each column is watched alone. For a solar array, name its voltage, current "
                    "and irradiance with --column, and the weather will be allowed for."
                )
            found = columns.signals(channels, [] if channels else None, notes)
            names = set(map(name_key, DEVICE_NAMES))
            return Signals(
                [h for h in (*found.channels, *found.conditions) if h.key not in names], []
            )
    raise StefdiError("There are no rows.")


def _table(tiles: Iterable[Prepared], grid: Grid, signals: Signals) -> pd.DataFrame:
    """The readings as the monitor will get them, with each device as a run."""
    is_array, parts, size = signals is ARRAY_SIGNALS, [], 0
    names: Sequence[str] = [
        str(each) for each in (ARRAY_CHANNELS if is_array else signals.channels)
    ]
    for tile in tiles:
        window, slot, values = rows_with_readings(tile.values)
        own = pd.DataFrame(array_channels(values) if is_array else values, columns=names)
        slots = tile.numbers[window] * grid.window + slot
        parts.append(own.assign(run=tile.devices[window], time=slots, label=tile.labels[window]))
        size += parts[-1].size
        require(
            size <= MAX_LOADED_VALUES,
            f"At most {MAX_LOADED_VALUES:,} samples can train a monitor. Give less history.",
        )
    table = pd.concat(parts).sort_values(["run", "time"], ignore_index=True)
    table["time"] = (table.time - table.time.min()) * grid.period
    is_labelled = table.label.notna()
    return table[is_labelled] if is_labelled.any() else table.drop(columns="label")


def train_monitor(request: Request, period: float | None, sensitivity: float) -> Trained:
    """Where the files have labels, only the healthy rows are taken."""
    notes, untrained = Notes(), Scorer()
    untrained.signals, untrained.dtype = _signals(request, notes), np.float64
    history = read_history(
        request.data, untrained, period, None, request.reading, notes, request.progress
    )
    with history as (grid, tiles):
        table = _table(tiles, grid, untrained.signals)
    is_array = untrained.signals is ARRAY_SIGNALS
    names = [each.name for each in (ARRAY_CHANNELS if is_array else untrained.inputs)]
    chosen = (names if is_array or request.chosen[0] else None), None
    # An array gives nothing to judge for a night, but it should within a day.
    timeout = min(DAY, (MAX_COUNT - 1) * grid.period) if is_array else None
    trained = train_requested(
        replace(request, data=table, reading=ReadOptions(), chosen=chosen),
        sensitivity=sensitivity,
        missing_timeout=timeout,
        relation=[NONE],  # The fleet's tables have no place for an incident's cause.
    )
    summary = {**trained.summary, "period": trained.model.description.period}
    return replace(trained, summary=summary, warnings=[*notes, *trained.warnings])
