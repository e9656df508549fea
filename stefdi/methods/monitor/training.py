"""From healthy rows of telemetry to a monitor's model file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core import modelfile
from stefdi.core.engine import MAX_CHANNELS, MAX_COUNT, MISSING, Input, to_counts
from stefdi.core.loaded import LoadedModel
from stefdi.core.monitor_engine import MonitorEngine
from stefdi.core.monitor_stage import (
    ACTIVITY_ONE,
    CYCLE_ROWS,
    REASONS,
    SHARE_ONE,
    WINDOW,
    Group,
    MonitorStage,
    Role,
    blank_watches,
)
from stefdi.core.relation_stage import RelationStage
from stefdi.errors import require
from stefdi.methods.common.history import lower_median
from stefdi.methods.common.packs import are_cells, places_of
from stefdi.methods.monitor import bounds, siblings
from stefdi.methods.monitor.character import Character, character_of
from stefdi.methods.monitor.counts import (
    flicker_of,
    scales_for,
    set_glitches,
    set_limits,
    sharing_sets,
    stale_rows_for,
    within_counts,
)
from stefdi.methods.monitor.oddities import oddities_of
from stefdi.methods.monitor.relations.arrays import array_of
from stefdi.methods.monitor.relations.history import History
from stefdi.methods.monitor.relations.series import known
from stefdi.methods.monitor.relations.stage import relate
from stefdi.methods.monitor.settings import Settings
from stefdi.methods.monitor.survey import survey
from stefdi.methods.monitor.vouched import Vouched, vouched_in
from stefdi.support.arrays import Floats
from stefdi.support.columns import (
    AnyTable,
    Columns,
    filled,
    finite_counts,
    mapped,
    marked_columns,
    pooled,
    row_blocks,
    stored,
)
from stefdi.telemetry.rows import Rows
from stefdi.telemetry.tables.headers import Header

MIN_READINGS = 20  # Each channel needs this many healthy readings.
MAX_SPIKE = MAX_COUNT // ACTIVITY_ONE
SHORT_GAP = 16  # A gap of up to this many usual spacings never restarts the means.
RARE_GAP_ROWS = 100  # Nor does one that comes more often than once in this many readings.
# One row adds to a sibling's mean distance at most the greater of these two: a multiple of the
# siblings' usual distance, and a share of their range.
SIBLING_REACH = 4
SIBLING_SPAN = 0.05
# Siblings such as parallel cells' currents differ by a share of their load. They are allowed this
# many times the share that the history shows.
GAIN_SLACK = 1


def _model(
    stage: MonitorStage,
    channels: Sequence[Input],
    period: float | None,
    relations: RelationStage | None = None,
) -> LoadedModel:
    stages = [each.section() for each in (stage, relations) if each is not None]
    description = modelfile.Description("monitor", WINDOW, tuple(channels), (), REASONS, 0, period)
    return LoadedModel(modelfile.encode(description, stages, [], modelfile.EvidenceRule()))


def _groups(headers: Sequence[Header], values: Columns, settings: Settings) -> list[Group]:
    if settings.siblings is None:
        groups = siblings.find_groups(headers, values)
    else:
        groups = siblings.given_groups(headers, values, settings.siblings)
    return sorted(groups, key=lambda group: not group.is_pack)


def _set_spacing(
    watch: NDArray[Any], is_read: NDArray[np.bool_], rows: Rows, time: Floats, cycle: float
) -> None:
    """Record how many ticks apart the channel's readings come, and which gaps restart its means.

    `time` is each row's ticks since the start of the history.
    """
    within_run = np.diff(rows.run[is_read]) == 0
    apart = np.diff(time[is_read])[within_run]
    # A gap that comes in every cycle must not restart the wait for a whole cycle of health.
    levels = 0.5, 1 - 1 / max(2 * cycle, RARE_GAP_ROWS)
    usual, widest = np.quantile(apart, levels, method="lower") if len(apart) else (1, 1)
    watch["spacing"] = min(np.ceil(np.log2(usual)), 15)
    watch["memory"] = min(max(SHORT_GAP * usual, 2 * widest), 2**16 - 1)


def _set_character(watch: NDArray[Any], signal: Character) -> None:
    """Start the watch's means at their usual values, and record its zones."""
    watch["rest"], watch["mean"] = signal.rest, round(signal.mean)
    watch["activity"] = min(round(signal.activity * ACTIVITY_ONE), MAX_COUNT)
    watch["spike_reach"] = reach = min(round(signal.spike_reach), MAX_SPIKE)
    watch["roughness"] = round(min(signal.roughness, reach) * ACTIVITY_ONE)
    watch["swing"] = round(signal.swing)
    cycle = min(round(signal.cycle / CYCLE_ROWS), 255)
    watch["pattern"] = np.uint8(cycle).view(np.int8)  # The two share a byte.
    watch["cuts"][: len(signal.cuts)] = np.ceil(signal.cuts)


def _widest_spread(apart: Floats) -> float:
    """The most that a row's cells are from their median on average, but for the furthest."""
    distances = np.fmax(np.abs(apart), 0)
    others = np.maximum((~np.isnan(apart)).sum(axis=1) - 1, 1)
    return float(((distances.sum(axis=1) - distances.max(axis=1)) / others).max())


def _place_siblings(
    group: Group, watches: NDArray[Any], counts: Columns, median: Floats, are_alike: bool
) -> Group:
    """Record each sibling's usual distance from the median, and return the completed group."""
    own = list(group.channels)
    cells = counts[:, own]
    apart = Columns(cells.shape, lambda rows, at: cells[rows, at] - median[rows])
    places = places_of(apart, are_alike and group.is_pack)
    watches["apart"][own], watches["pattern"][own] = np.rint(places.apart), places.pattern
    watches["mean"][own] = 0  # A cell's mean is that of its distance from its place.
    misfits = Columns(cells.shape, lambda rows, at: apart[rows, at] - places.apart[at])
    if not group.is_pack:
        usual = np.nanquantile(pooled(np.abs, misfits), 0.75, overwrite_input=True)
        reach = max(SIBLING_REACH * usual, SIBLING_SPAN * (np.nanmax(median) - np.nanmin(median)))
        return group._replace(reach=int(np.clip(np.ceil(reach), 1, MAX_COUNT)))
    share = 0.0
    if not are_alike:
        furthest = np.nanquantile(pooled(np.abs, misfits), 0.995, overwrite_input=True)
        swing = np.nanquantile(np.abs(median - np.nanmean(median)), 0.995)
        share = GAIN_SLACK * furthest / max(swing, 1)
    return group._replace(
        reach=int(np.ceil(max(map(_widest_spread, row_blocks(apart))))),
        norm=places.norm,
        flicker_step=flicker_of(cells),
        share=min(round(SHARE_ONE * share), 255),
    )


def without_infinities(values: Floats) -> Floats:
    """The values with NaN for each infinity, which is no reading."""
    is_infinite = np.isinf(values)
    return np.where(is_infinite, np.nan, values) if is_infinite.any() else values


def _counts_of(values: AnyTable, scales: Sequence[Input]) -> Columns:
    own = zip(values.T, scales, strict=True)
    return stored((to_counts(column[:, None], [scale])[:, 0] for column, scale in own), np.int16)


def _median_of(counts: Columns) -> Floats:
    """Each row's median count, or `MISSING`."""
    medians = np.concatenate([lower_median(block)[:, 0] for block in row_blocks(counts)])
    return np.nan_to_num(medians, nan=MISSING)


def fit(
    rows: Rows,
    headers: Sequence[Header],
    period: float | None,
    settings: Settings,
    like: LoadedModel | None = None,
    vouched: Vouched | None = None,
) -> LoadedModel:
    """Train a monitor on healthy rows.

    With `like`, the rows' columns are that model's channels, which keep their counts and siblings.
    With `vouched` readings too, the result is that model corrected, and keeps its relations.
    """
    require(
        len(rows) >= MIN_READINGS,
        f"A monitor needs at least {MIN_READINGS} healthy rows, and there are {len(rows)}. Give "
        "more history: several cycles, such as orbits, of each channel.",
    )
    require(
        len(headers) <= MAX_CHANNELS,
        f"There are {len(headers)} channels, and a monitor can have {MAX_CHANNELS}. Choose some "
        "with --channels, and train another monitor for the rest.",
    )
    for header, count in zip(headers, finite_counts(rows.values), strict=True):
        require(
            count >= MIN_READINGS,
            f"{header.name!r} has {count} readings in the healthy rows, and needs "
            f"{MIN_READINGS}. Give more history, or leave it out with --channels.",
        )
    is_vouched = vouched_in(rows, vouched)
    odd = oddities_of(headers, filled(rows.values, is_vouched))
    values = filled(filled(rows.values, odd.is_glitch), odd.is_outage)
    values = mapped(without_infinities, values)
    limits = settings.limits(headers)
    if like is None:
        groups = _groups(headers, values, settings)
        scales = scales_for(headers, values, limits, groups)
        limits = within_counts(limits, scales)
    else:
        groups, scales = MonitorStage.of(like.engine).groups, list(like.description.channels)
    counts = _counts_of(values, scales)
    for header, column in zip(headers, counts.T, strict=True):
        require(
            np.count_nonzero(column >= 0) > 1,
            f"The values of {header.name!r} are beyond the model's range.",
        )
    readings = mapped(known, counts)

    packs = [group for group in groups if group.is_pack]
    watches, ticks = blank_watches(len(headers) + len(packs)), rows.step
    median_counts = (_median_of(readings[:, list(group.channels)]) for group in groups)
    medians = mapped(known, stored(median_counts, np.int16))
    are_alike = [are_cells(values[:, list(group.channels)]) for group in groups]
    for index, group in enumerate(groups):
        watches["role"][list(group.channels)] = Role.CELL if group.is_pack else Role.SIBLING
        groups[index] = _place_siblings(
            group, watches, readings, medians[:, index], are_alike[index]
        )
    watch_scales = [*scales, *(scales[pack.channels[0]] for pack in packs)]
    signals, time = {}, np.cumsum(ticks.clip(1, 2**16))
    for index in np.flatnonzero(watches["role"] != Role.CELL).tolist():
        series = readings[:, index] if index < len(headers) else medians[:, index - len(headers)]
        signals[index] = character_of(series, watch_scales[index])
        _set_character(watches[index], signals[index])
        _set_spacing(watches[index], ~np.isnan(series), rows, time, signals[index].cycle)

    for index, pack in enumerate(packs, len(headers)):
        signal = signals[index]
        reach = max(3 * signal.floor, 2 * signal.resolution, signal.spike_reach / 2)
        watches["spike_reach"][list(pack.channels)] = min(reach, MAX_SPIKE)

    # Survey the cells without their slack, or they would seem never to have moved apart.
    strict = [group._replace(share=0) for group in groups]
    draft = _model(MonitorStage(watches, strict), scales, period)
    found = survey(MonitorEngine(draft.engine), watches, counts, rows, ticks)
    sensitivities = settings.sensitivities(headers, packs)
    channels = marked_columns(is_vouched)
    surveyed = bounds.Surveyed(
        found, signals, groups, are_alike, len(rows), sensitivities, channels
    )
    bounds.set_bounds(watches, surveyed, settings)
    for shared in sharing_sets(len(headers), groups):
        set_glitches(watches, shared, rows.values, odd.is_glitch, readings, scales[shared[0]])
    for watch, column, own_limits, scale in zip(watches, counts.T, limits, scales, strict=False):
        watch["stale_rows"] = settings.stale_rows(period) or stale_rows_for(column < 0)
        set_limits(watch, own_limits, scale, settings.persistence)
    spacings = 2 ** watches["spacing"][: len(scales)].astype(int)
    inputs = counts
    if vouched:
        inputs = mapped(np.maximum, counts, _counts_of(vouched.lent[rows.place], scales))
    history = History(counts, scales, ticks, spacings, is_vouched, inputs, rows.in_run)
    slacks = [settings.slack(len(rows), len(watches), each) for each in sensitivities]
    kept = RelationStage.of(like.engine) if like and vouched else None
    keeps_groups = like is not None or settings.siblings is not None
    array = array_of(scales) if settings.is_array_fleet else None
    relations = relate(
        history, watches, groups, keeps_groups, settings.relation, slacks, kept, array
    )
    return _model(MonitorStage(watches, groups), scales, period, relations)
