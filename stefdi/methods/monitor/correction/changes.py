"""How a corrected model's bounds differ from the old one's, in each channel's unit."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from stefdi.core import monitor_stage as tests
from stefdi.core.engine import MAX_COUNT
from stefdi.core.monitor_stage import HIGH, LOW, Role
from stefdi.core.relation_stage import FOLLOWS_OWN_PAST, RelationStage
from stefdi.inference.monitoring import LIMIT_NAMES, Monitor
from stefdi.support.numbers import brief

COLUMNS = "channel", "bound", "old", "new", "unit"
# More rows move nearly every bound a little. One is shown if it moves by this share of its margin,
# or of its size if it has no margin.
NOTABLE = 0.25

_LEVELS = {
    tests.LEVEL: "reading",
    tests.SHORT_MEAN: f"mean over {tests.SHORT_ROWS} rows",
    tests.LONG_MEAN: f"mean over {tests.LONG_ROWS} rows",
}
_DISTANCES = {
    tests.LEVEL: "distance from siblings",
    tests.SHORT_MEAN: f"distance from siblings over {tests.SHORT_ROWS} rows",
    tests.LONG_MEAN: f"distance from siblings over {tests.APART_ROWS} rows",
}
_OTHERS = {
    tests.SIBLINGS: _DISTANCES[tests.LONG_MEAN],
    tests.STEP: "step",
    tests.SPIKE: "spike",
    tests.ACTIVITY: "activity",
    tests.ROUGHNESS: "roughness",
    tests.SWING: "swing",
}


class _Bound(NamedTuple):
    value: float
    unit: str
    notable: float = 0  # the move that is too small to show


Bounds = Iterator[tuple[str, _Bound]]


def _measures(monitor: Monitor, index: int) -> Bounds:
    watch, scale = monitor.stage.watches[index], monitor.scales[index]
    is_cell = watch["role"] == Role.CELL
    for test, name in ((_DISTANCES if is_cell else _LEVELS) | _OTHERS).items():
        if test != tests.LEVEL and monitor.relations.is_context(index):
            continue
        count = 2.0**scale.exponent / tests.per_count(test)
        for side, word in ((LOW, "lowest"), (HIGH, "highest")):
            bound, margin = (int(watch["tests"][test, side][each]) for each in ("bound", "margin"))
            if abs(bound) < MAX_COUNT:
                is_level = test in _LEVELS and not is_cell
                value = float(scale.values(bound)) if is_level else bound * count
                yield f"{word} {name}", _Bound(value, scale.unit, NOTABLE * margin * count)


def _runs(monitor: Monitor, index: int) -> Bounds:
    watch = monitor.stage.watches[index]
    zones = 1 if watch["role"] == Role.CELL else 1 + int((watch["cuts"] <= MAX_COUNT).sum())
    for rates, name in zip(watch["rates"][:zones].T, ("stuck", "dwell"), strict=True):
        if rates.any() and not monitor.relations.is_context(index):
            rows = tests.RUN_BOUND // int(rates[rates > 0].min())
            yield f"longest {name}", _Bound(rows, "rows", NOTABLE * rows)
    yield "longest with no reading", _Bound(int(watch["stale_rows"]), "rows")
    yield "longest out of range", _Bound(int(watch["out_of_range_rows"]), "rows")


def _limits(monitor: Monitor, index: int) -> Bounds:
    scale, counts = monitor.scales[index], monitor.stage.watches["limits"][index]
    for name, count in zip(LIMIT_NAMES, counts.tolist(), strict=True):
        if 0 < count < MAX_COUNT:
            yield f"{name.replace('_', ' ')} limit", _Bound(float(scale.values(count)), scale.unit)


def _relations(monitor: Monitor, stage: RelationStage, index: int) -> Bounds:
    if index >= len(stage.entries):
        return
    entry, scale = stage.entries[index], monitor.scales[index]
    for relation in entry.relations:
        name = "own past" if entry.flags & FOLLOWS_OWN_PAST else "relation"
        if conditions := monitor.relations.conditions(relation):
            name += f" while {conditions}"
        tolerance = relation.tolerance * 2.0**scale.exponent
        # About half of a tolerance is its margin.
        yield f"tolerance of {name}", _Bound(tolerance, scale.unit, NOTABLE * tolerance / 2)


def _bounds(monitor: Monitor) -> list[dict[str, _Bound]]:
    stage = RelationStage.of(monitor.model.engine)
    return [
        dict(
            [
                *_measures(monitor, index),
                *_relations(monitor, stage, index),
                *_runs(monitor, index),
                *_limits(monitor, index),
            ]
        )
        for index in range(len(monitor.names))
    ]


def _shown(bound: _Bound | None) -> float | None:
    return None if bound is None else float(brief(bound.value))


def changes(old: Monitor, new: Monitor) -> list[dict[str, Any]]:
    """A row for each bound that has moved notably. One that a model lacks has no value there."""
    found = []
    for channel, before, after in zip(old.names, _bounds(old), _bounds(new), strict=True):
        for name, bound in (before | after).items():
            was, now = before.get(name), after.get(name)
            if was is None or now is None or np.abs(now.value - was.value) > was.notable:
                row = channel, name, _shown(was), _shown(now), bound.unit
                found.append(dict(zip(COLUMNS, row, strict=True)))
    return found


def lost_relations(old: Monitor, new: Monitor) -> list[str]:
    """The channels that have fewer relations than they had."""
    before, after = (RelationStage.of(each.model.engine).entries for each in (old, new))
    return [
        old.names[at]
        for at, entry in enumerate(before)
        if len(entry.relations) > (len(after[at].relations) if after else 0)
    ]
