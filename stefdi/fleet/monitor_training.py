"""Training one monitor for a whole fleet, on its devices' healthy history."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stefdi.core.engine import MAX_COUNT, Input
from stefdi.core.loaded import LoadedModel
from stefdi.errors import StefdiError, require
from stefdi.fleet.array_judge import SLOT_SECONDS, array_facts
from stefdi.fleet.daylight import DAY_SECONDS
from stefdi.fleet.grid import Grid
from stefdi.fleet.history import read_history
from stefdi.fleet.residuals import Residuals, bounds_of
from stefdi.fleet.row_judges import LIGHT, rows_with_readings, ticks_of
from stefdi.fleet.scorers import SIGNALS, Scorer
from stefdi.fleet.tables import DEVICE_NAMES
from stefdi.fleet.windows import Prepared
from stefdi.inference.monitoring import Monitor
from stefdi.methods.common.command import Request
from stefdi.methods.common.estimator import healthy_index
from stefdi.methods.common.training import Trained
from stefdi.methods.monitor.command import train_requested
from stefdi.methods.monitor.relations.arrays import DAYLIGHT, Array, array_of, clipping_lights
from stefdi.methods.monitor.relations.declared import NONE
from stefdi.methods.monitor.relations.names import CURRENT, TEMPERATURE, VOLTAGE, quantity_of
from stefdi.methods.monitor.settings import Settings, split_sensitivity
from stefdi.methods.monitor.training import MIN_READINGS
from stefdi.telemetry.columns.by_name import Signals
from stefdi.telemetry.columns.roles import Roles
from stefdi.telemetry.runs import MAX_LOADED_VALUES
from stefdi.telemetry.sources import open_sources, reading
from stefdi.telemetry.tables.headers import Header, listed, matching, name_key
from stefdi.telemetry.tables.table import Notes, ReadOptions

# With the current that this many W/m² gives, an array is not in the dark. The room above `DAYLIGHT`
# is for a sensor that is shaded before the modules are.
SURELY_LIT = 200
OFF_SHARE = 0.1  # With under this share of its usual current for the light, an inverter is off.
LOOSE_LOSS = 1 / 3  # A bound on the loss that is wider than this gets a warning.
FOLLOWS_LIGHT = 0.5  # An array's current correlates at least this well with its irradiance.


def _array_among(headers: Sequence[Header]) -> Array | None:
    return array_of([Input(each.name, each.unit) for each in headers])


def _usual_signals(columns: Roles) -> list[Header]:
    """Those of the shipped network's inputs that the table has, in that network's units."""
    found = []
    for each in SIGNALS.channels:
        with suppress(StefdiError):
            columns.recipe(each, SIGNALS)
            found.append(each)
    return found


def _of_array(
    headers: list[Header], columns: Roles, mentions: Sequence[str], notes: Notes
) -> list[Header]:
    """An array's own columns and those that the options mention, or all if there is no array.

    A plant's file often has others, such as the sun's angles, that change with the season.
    """
    usual = _usual_signals(columns)
    taken = {name_key(columns.headers[columns.recipe(u, SIGNALS).columns[0]].name) for u in usual}
    every = [*usual, *(each for each in headers if each.key not in taken)]
    if (array := _array_among(every)) is None:
        notes.add(
            "Every column is watched, by day and by night. For a solar array, name its irradiance "
            "and its current or power with --column, and the weather will be allowed for."
        )
        return headers
    kept = {*array.channels, *matching(every, [each for each in mentions if each != "*"])}
    for at, each in enumerate(every):
        if re.search(rf"(?<!\w){re.escape(each.name)}(?!\w)", "\n".join(mentions)):
            kept.add(at)
    if others := [each.name for at, each in enumerate(every) if at not in kept]:
        notes.add(f"Left out, as not the array's own: {listed(others)}. --channels can add them.")
    return [every[at] for at in sorted(kept)]


def _signals(request: Request, mentions: Sequence[str], seeks_array: bool, notes: Notes) -> Signals:
    """The user's channels; or else an array's, if the first table has them; or else all."""
    is_piped = not isinstance(request.data, pd.DataFrame) and "-" in map(str, request.data)
    require(not is_piped, "A monitor's history is read twice, so give it as a file.")
    for source in open_sources(request.data, request.reading, notes):
        with reading(source.table.name):
            channels = request.chosen[0]
            columns = Roles(source.table, request.reading, channels or (), None)
            found = columns.signals(channels, [] if channels else None, notes)
            names = set(map(name_key, DEVICE_NAMES))
            headers = [h for h in (*found.channels, *found.conditions) if h.key not in names]
            if seeks_array and not channels:
                headers = _of_array(headers, columns, mentions, notes)
            if seeks_array and (array := _array_among(headers)):
                headers[array.light] = Header(headers[array.light].name, LIGHT.unit)
            return Signals(headers, [])
    raise StefdiError("There are no rows.")


def _table(tiles: Iterable[Prepared], grid: Grid, headers: Sequence[Header]) -> pd.DataFrame:
    """The readings as the monitor will get them, with each device as a run."""
    parts, size = [], 0
    for tile in tiles:
        window, slot, values = rows_with_readings(tile.values)
        own = pd.DataFrame(values, columns=list(map(str, headers)))
        slots = tile.numbers[window] * grid.window + slot
        parts.append(own.assign(run=tile.devices[window], time=slots, label=tile.labels[window]))
        size += parts[-1].size
        require(
            size <= MAX_LOADED_VALUES,
            f"At most {MAX_LOADED_VALUES:,} samples can train a monitor. Give less history.",
        )
    table = pd.concat(parts).sort_values(["run", "time"], ignore_index=True)
    # The time starts with a window, so that a row's time still gives its window.
    table["time"] = (table.time - table.time.min() // grid.window * grid.window) * grid.period
    is_labelled = table.label.notna()
    return table[is_labelled] if is_labelled.any() else table.drop(columns="label")


def _daylight(table: pd.DataFrame, array: Array, notes: Notes) -> pd.DataFrame | None:
    """The rows in which an array is judged, or None if the columns turn out to be no array's."""
    lit = table[table.iloc[:, array.light] >= DAYLIGHT]
    flows, light = lit.iloc[:, list(array.flows)].abs(), lit.iloc[:, array.light]
    require(
        (readings := flows.count().min()) >= MIN_READINGS,
        f"An array is judged in light of {DAYLIGHT} W/m² or more, and the history has {readings} "
        "such rows with its output. Give more history, or the irradiance's unit with --unit.",
    )
    yields = flows.div(light, axis=0)
    is_off = (light >= SURELY_LIT) & (yields < OFF_SHARE * yields.median()).any(axis=1)
    with np.errstate(all="ignore"):
        if not (flows[~is_off].corrwith(light[~is_off]) >= FOLLOWS_LIGHT).all():
            return None
    if is_off.any():
        notes.add(f"Left out {is_off.sum():,} rows with next to no output in good light.")
    return lit[~is_off]


def _check_relations(
    model: LoadedModel, array: Array, relation: Sequence[str], notes: Notes
) -> None:
    judging, channels = Monitor(model).relations.judging, model.description.channels
    if bare := listed([channels[at].name for at in array.outputs if not judging(at)]):
        require(
            NONE not in relation,
            f"An array is judged by its relations, and --relation none leaves none for {bare}. "
            "Leave it out, or declare those relations too.",
        )
        notes.add(f"Warning: no relation fits {bare}, so a loss there can pass for health.")


def _lacks_its_light(headers: Sequence[Header]) -> bool:
    """Whether these could be an array's without its irradiance. A relation among them would only
    tell day from night, and yet take the place of the tests of their levels."""
    quantities = sorted(quantity_of(Input(each.name, each.unit)) for each in headers)
    return quantities in ([CURRENT, VOLTAGE], [CURRENT, TEMPERATURE, VOLTAGE])


def _array_facts(
    model: LoadedModel,
    array: Array,
    table: pd.DataFrame,
    grid: Grid,
    sensitivity: float | Mapping[str, float],
    healthy: str | None,
    notes: Notes,
) -> dict[str, Any]:
    """From what the trained monitor finds in the healthy rows of its history."""
    if "label" in table:
        labels = sorted(table.label.unique())
        table = table[table.label == labels[healthy_index(labels, healthy) or 0]]
    monitor, values = Monitor(model), table.iloc[:, : len(model.channels)].to_numpy(float)
    devices, slots = pd.factorize(table.run)[0], np.rint(table.time.to_numpy() / grid.period)
    counts, states = monitor.counts(values), monitor.fresh(devices.max() + 1)
    ticks = ticks_of(np.diff(slots, prepend=0), grid.period, monitor)
    found = monitor.engine.step(counts, ticks, devices, states)
    is_first = np.diff(devices, prepend=-1) | np.diff(slots.astype(int) // grid.window, prepend=-1)
    clipping = next(iter(clipping_lights(array, values)), None)
    firsts, residuals = np.flatnonzero(is_first), Residuals(monitor, array, clipping)
    headers = [Header(each.name, each.unit) for each in model.description.channels]
    own = Settings(**split_sensitivity({"sensitivity": sensitivity})).sensitivities(headers, [])
    bounds = bounds_of(
        residuals.measure(found, counts, firsts),
        devices[firsts],
        grid.window,
        np.array(own)[residuals.channels],
        array,
    )
    if (loss := max(*bounds.loss, *bounds.clipped_loss)) > LOOSE_LOSS:
        notes.add(
            f"Warning: a loss of {min(loss, 1):.0%} can pass for health. The history "
            "may hold faults, snow or shade. Label those rows, or leave them out."
        )
    yields = np.abs(values[:, array.flows]).sum(axis=1) / values[:, array.light]
    dark, names = SURELY_LIT * float(np.nanmedian(yields)), [headers[c].name for c in array.outputs]
    return array_facts(dark, clipping, grid.period, names, bounds)


def _history(
    request: Request, period: float | None, mentions: Sequence[str], seeks_array: bool = True
) -> tuple[pd.DataFrame, list[Header], Array | None, Grid, Notes]:
    """The rows to train on, and their columns."""
    notes, untrained = Notes(), Scorer()
    untrained.signals, untrained.dtype = _signals(request, mentions, seeks_array, notes), np.float64
    history = read_history(
        request.data, untrained, period, None, request.reading, notes, request.progress
    )
    with history as (grid, tiles):
        table = _table(tiles, grid, untrained.inputs)
    headers = untrained.inputs
    if not seeks_array:
        notes.add("A current or power does not follow the irradiance, so this is no solar array.")
    if not (seeks_array and (array := _array_among(headers))):
        return table, headers, None, grid, notes
    heat = None if request.chosen[0] else array.heat
    if heat is not None and table.iloc[:, heat].count() < MIN_READINGS:
        notes.add(f"Left out {headers[heat].name}, which has under {MIN_READINGS} readings.")
        table = table.drop(columns=str(headers.pop(heat)))
        array = _array_among(headers) or array
    if (lit := _daylight(table, array, notes)) is None:
        return _history(request, period, mentions, seeks_array=False)
    return lit, headers, array, grid, notes


def train_monitor(
    request: Request,
    period: float | None,
    sensitivity: float | Mapping[str, float] | None = None,
    relation: Sequence[str] = (),
) -> Trained:
    """Where the files have labels, only the healthy rows are taken."""
    sensitivity = 1 if sensitivity is None else sensitivity
    mentions = [*relation, *(sensitivity if isinstance(sensitivity, Mapping) else ())]
    table, headers, array, grid, notes = _history(request, period, mentions)
    if not relation and _lacks_its_light(headers):
        notes.add("With no irradiance, each column is watched alone. --relation can link them.")
        relation = [NONE]
    names = [each.name for each in headers]
    chosen = (names if array or request.chosen[0] else None), None
    trained = train_requested(
        replace(
            request,
            data=table.rename(columns={"time": "time [s]"}),
            reading=ReadOptions(),
            chosen=chosen,
        ),
        sensitivity=sensitivity,
        # An inverter may sleep for a night, but it should wake within a day.
        missing_timeout=min(DAY_SECONDS, (MAX_COUNT - 1) * grid.period) if array else None,
        relation=relation,
        # Strings that are each other's reference would hide a loss that they share.
        siblings=[] if array and len(array.flows) > 1 else None,
        is_array_fleet=array is not None,
    )
    model = trained.model
    if array:
        _check_relations(model, array, relation, notes)
        facts = _array_facts(model, array, table, grid, sensitivity, request.healthy, notes)
        model = model.with_training(facts)
    slots = grid.period if array else model.description.period
    summary = {**trained.summary, **model.description.training, "period": slots}
    summary.pop(SLOT_SECONDS, None)
    return Trained(model, summary, [*notes, *trained.warnings])
