"""A small monitor with every kind of relation. It is made by hand, so that no change to the trainer
takes a path away from the proofs and the fuzzers."""

from functools import cache

import numpy as np

from stefdi.core import modelfile
from stefdi.core import monitor_stage as monitor
from stefdi.core import relation_stage as related
from stefdi.core.engine import MAX_COUNT, MID_COUNT, MISSING, Counts, Input
from stefdi.core.loaded import LoadedModel
from stefdi.core.monitor_stage import Group, MonitorStage, Role
from stefdi.core.relation_stage import Condition, Entry, Relation, RelationStage, Term

NAMES = "command", "volts", "load", "power", "charge", "temperature"
COMMAND, VOLTS, LOAD, POWER, CHARGE, TEMPERATURE = range(len(NAMES))
ON, SUPPLY, DRAWN = 1024, 8000, 4000  # counts above MID_COUNT
PER_WATT = 2**-13  # so that the power fits the counts
TOLERANCE, PROOF_ROWS = 20, 30


def _relation(terms: dict[Term, float], flags: int = 0, *conditions: Condition) -> Relation:
    return Relation(conditions, terms, MID_COUNT, TOLERANCE, TOLERANCE / 2, PROOF_ROWS, flags)


def _entries() -> list[Entry]:
    is_off = Condition(COMMAND, 0, MID_COUNT + ON // 2)
    is_on = Condition(COMMAND, is_off.high + 1, MAX_COUNT)
    load = (
        _relation({}, related.IS_COMMANDED, is_off),
        _relation({Term(VOLTS): DRAWN / SUPPLY}, 0, is_on),
    )
    power = _relation({Term(VOLTS, LOAD): PER_WATT}, related.HOLDS_IN_ANY_MODE)
    charge = _relation({Term(VOLTS, related.SHORT_MEAN): 0.5, Term(LOAD): -1})
    past = {Term(TEMPERATURE, other): 0.5 for other in (related.NO_OTHER, related.SHORT_MEAN)}
    own_past = _relation(past | {Term(TEMPERATURE, related.STEP): 0.1})
    seasons = 2 * related.RESIDUAL_ONE, MID_COUNT // 2, MID_COUNT + 2 * SUPPLY
    return [
        Entry((), 0, related.IS_CONTEXT | related.IS_MODE, *seasons),
        Entry((), 1, related.IS_SUPPLY, *seasons),
        Entry(load, 2, related.IS_CURRENT, *seasons),
        Entry((power,), 2, 0, *seasons),
        Entry((charge,), 1, related.IS_CURRENT, *seasons),
        Entry((own_past,), 3, related.FOLLOWS_OWN_PAST),
    ]


@cache
def related_model(with_siblings: bool = False) -> LoadedModel:
    """`with_siblings` adds a pack of four cells, and three siblings of the other kind."""
    entries, groups = _entries(), []
    roles = [Role.RELATED] * TEMPERATURE + [Role.ALONE]
    if with_siblings:
        cells, others = np.split(np.arange(7) + len(roles), [4])
        groups = [Group(tuple(cells), True, 9, 99), Group(tuple(others), False, 9)]
        roles += [Role.CELL] * len(cells) + [Role.SIBLING] * len(others)
        entries += [Entry()] * 7
    watches = monitor.blank_watches(len(roles) + with_siblings)
    watches["role"][: len(roles)], watches["stale_rows"] = roles, 20
    watches["mean"][VOLTS], watches["pattern"][CHARGE] = MID_COUNT + SUPPLY, 2
    for watch, highest in zip(watches, (ON, SUPPLY, *[DRAWN] * 4), strict=False):
        monitor.set_test(watch, monitor.LEVEL, monitor.LOW, MID_COUNT - 500, 200)
        monitor.set_test(watch, monitor.LEVEL, monitor.HIGH, MID_COUNT + highest + 500, 200)
    names = [*NAMES, *(f"sibling_{index}" for index in range(len(roles) - len(NAMES)))]
    description = modelfile.Description(
        "monitor", monitor.WINDOW, tuple(map(Input, names)), (), monitor.REASONS, 0, 1.0
    )
    stages = [MonitorStage(watches, groups).section(), RelationStage(entries).section()]
    return LoadedModel(modelfile.encode(description, stages, [], modelfile.EvidenceRule()))


def healthy_rows(rows: int) -> Counts:
    """Counts that obey the relations of the model with no siblings."""
    at = np.arange(rows)
    is_on, volts = at % 90 < 50, SUPPLY + 30 * np.sin(at / 200)
    load = is_on * volts * DRAWN / SUPPLY
    columns = (
        ON * is_on,
        volts,
        load,
        volts * load * PER_WATT,
        volts / 2 - load,
        np.sin(at / 50) * 9,
    )
    return (np.column_stack(columns) + MID_COUNT).round().astype(np.int16)


def troubled_rows(rows: int, seed: int = 0) -> Counts:
    """Those counts, with offsets, frozen and lost readings that come and go at random."""
    rng, counts = np.random.default_rng(seed), healthy_rows(rows)
    for first in rng.integers(rows, size=rows // 100).tolist():
        span = counts[first : first + rng.choice([3, 40, 300]), rng.integers(len(NAMES))]
        offset = rng.choice([-1, 1]) * rng.choice([15, 60, 400, 5000])
        moved = np.clip(span + offset, 0, MAX_COUNT)
        span[:] = [moved, moved, moved, span[0], MISSING][rng.integers(5)]
    return counts
