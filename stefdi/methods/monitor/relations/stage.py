"""From a monitor's history to the section of its relations, and the roles that those give."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core import monitor_stage as tests
from stefdi.core import relation_stage as core
from stefdi.core.engine import MAX_COUNT
from stefdi.core.monitor_stage import HIGH, LEVEL, LOW, Group, Role, blank_watches, set_test
from stefdi.core.relation_stage import Entry, RelationStage
from stefdi.errors import require
from stefdi.methods.monitor.relations.arrays import Array, allow_weather, fit_array
from stefdi.methods.monitor.relations.declared import NONE, read_relations
from stefdi.methods.monitor.relations.fitting import fit_declared, fit_found, refit
from stefdi.methods.monitor.relations.gauges import fit_gauge
from stefdi.methods.monitor.relations.history import History
from stefdi.methods.monitor.relations.names import (
    CURRENT,
    TEMPERATURE,
    follows_seasons,
    is_gauge,
)
from stefdi.methods.monitor.relations.own_past import own_past
from stefdi.methods.monitor.relations.search import find_relations
from stefdi.methods.monitor.relations.tolerances import entry_of

# A season may keep a related channel on one count for this many times as long as the history did.
# If its sensor has frozen, its relations break sooner than that.
STILLER = 8
# Nothing else may show a frozen thermistor, so it gets less, and no more than so many rows in all.
STILLER_HEAT, STILL_ROWS = 3, 500
_MOTIONS = [tests.SIBLINGS, tests.SWING, tests.ACTIVITY, tests.ROUGHNESS, tests.SPIKE]
_MEANS = [tests.SHORT_MEAN, tests.LONG_MEAN]
_BLANK = blank_watches(1)[0]


def _watch_states(watch: NDArray[Any], states: Sequence[int], step: float) -> None:
    """A flag or a mode alarms only in a state that the history never had."""
    for name in ("tests", "cuts", "rest", "pattern"):
        watch[name] = _BLANK[name]
    watch["role"], watch["rates"] = Role.RELATED, 0
    margin = step / 2
    set_test(watch, LEVEL, LOW, states[0] - margin, margin / 2)
    set_test(watch, LEVEL, HIGH, states[-1] + margin, margin / 2)
    # Any step back to a state that was seen is the end of the unseen one.
    watch["tests"]["bound"][tests.STEP] = 0
    # A state between two that were seen is a zone in which it may not dwell for one row.
    set_test(watch, tests.DWELL, HIGH, tests.RUN_BOUND, tests.RUN_BOUND / 2)
    gaps = [(below, above) for below, above in pairwise(states) if above - below > step + margin]
    for gap, (below, above) in enumerate(gaps[: tests.ZONES // 2]):
        watch["cuts"][2 * gap : 2 * gap + 2] = below + margin, above - margin
        watch["rates"][2 * gap + 1, 1] = tests.RUN_BOUND + 1


def _watch_related(watch: NDArray[Any], is_explained: bool) -> None:
    """How it moves and where it dwells are for the relations to judge, and so are its means if it
    has relations of its own. The bounds of its steps stay, to tell a repair from its cycle."""
    unused = _MOTIONS + _MEANS * is_explained
    watch["role"], watch["tests"][unused] = Role.RELATED, _BLANK["tests"][unused]
    watch["tests"]["quiet_peak"] = _BLANK["tests"]["quiet_peak"]
    watch["rates"][:, 1] = 0


def _allow_stillness(watch: NDArray[Any], quantity: str) -> None:
    rates = watch["rates"][:, 0]
    if quantity == TEMPERATURE:
        rates[:] = np.maximum(rates // STILLER_HEAT, rates.clip(0, tests.RUN_BOUND // STILL_ROWS))
    else:
        rates //= STILLER


def _follows_seasons(history: History, channel: int) -> bool:
    return bool(history.is_source_voltage[channel]) or follows_seasons(history.scales[channel])


def _seasonal(watch: NDArray[Any], entry: Entry, history: History, channel: int) -> Entry:
    """A season may take a channel as far again as its whole range. One that rises from nothing, as
    light does, may rise to any level, or stay at nothing. A gauge may fall by half."""
    least, span, zero = history.lows[channel], history.spans[channel], history.zeros[channel]
    if least == zero:
        watch["rest"] = zero
    high = MAX_COUNT if least - span <= zero else min(least + 2 * span, MAX_COUNT)
    low = (
        min(least - span, (least + zero) / 2) if is_gauge(history.scales[channel]) else least - span
    )
    return entry._replace(novel_low=int(max(low, 0)), novel_high=int(high))


def _refits(
    history: History, kept: RelationStage, declared: Mapping[int, set[int]], slacks: Sequence[float]
) -> dict[int, Entry]:
    """The `kept` relations, but for those that a declared one replaces or turns around."""
    entries = {}
    for target, entry in enumerate(kept.entries):
        inputs = {each for relation in entry.relations for each in relation.inputs}
        is_replaced = target in declared or any(target in declared.get(c, ()) for c in inputs)
        if is_replaced or entry.flags & core.FOLLOWS_OWN_PAST:
            continue
        if own := refit(history, target, entry.relations, slacks[target]):
            entries[target] = entry_of(own, slacks[target])
    return entries


def _fits(
    history: History,
    roles: NDArray[Any],
    free: list[int],
    texts: Sequence[str],
    slacks: Sequence[float],
    kept: RelationStage | None,
    array: Array | None,
) -> dict[int, Entry]:
    declared = read_relations(history, [each for each in texts if each != NONE])
    for target in declared:
        require(
            target in free,
            f"{history.scales[target].name!r} is judged by its siblings, so it cannot be on the "
            "left of a relation. Give --siblings without it, or --siblings none.",
        )
    fits = fit_declared(history, declared, slacks)
    channels = np.flatnonzero(roles != Role.CELL).tolist()
    if NONE not in texts and len(channels) > 1:
        inputs = {at: {c for each in own for c in each.inputs} for at, own in declared.items()}
        if kept is not None:
            return fits | _refits(history, kept, inputs, slacks)
        if array:
            own = fit_array(history, array, set(free) - set(declared), slacks)
            inputs |= {at: {c for r in own[at].relations for c in r.inputs} for at in own}
            fits, free = fits | own, [each for each in free if each not in array.channels]
        fits |= fit_found(history, find_relations(history, channels, free, inputs), slacks)
        for channel in (each for each in free if each not in fits):
            if fit := fit_gauge(history, channel, slacks[channel]):
                fits[channel] = entry_of([fit], slacks[channel])
    return fits


def _disband(groups: list[Group], watches: NDArray[Any], related: set[int]) -> None:
    """A relation says more than a likeness does."""
    for group in [each for each in groups if related & set(each.channels)]:
        groups.remove(group)
        own = list(group.channels)
        watches["role"][own], watches["apart"][own] = Role.ALONE, 0
        watches["tests"][own, tests.SIBLINGS] = _BLANK["tests"][tests.SIBLINGS]


def relate(
    history: History,
    watches: NDArray[Any],
    groups: list[Group],
    keeps_groups: bool,
    texts: Sequence[str],
    slacks: Sequence[float],
    kept: RelationStage | None = None,
    array: Array | None = None,
) -> RelationStage | None:
    """Fit the relations, and change the `watches` and the `groups` of their channels to suit.

    `texts` are the user's formulas. The relations of `kept` are fitted again, in place of a search.
    The channels of an `array` get its own relations, unless others are declared.
    Returns None if there is neither a relation nor a flag.
    """
    if list(texts) == [NONE] or (kept is not None and not kept.entries and not texts):
        return None
    roles = watches["role"][: len(history.scales)]
    is_free = (roles == Role.ALONE) | ((roles == Role.SIBLING) & (not keeps_groups))
    free = np.flatnonzero(is_free).tolist()
    # Flags are context only if there is something else for them to be the context of.
    contexts = {each for each in free if history.states[each] and not all(history.states)}
    fits = _fits(history, roles, free, texts, slacks, kept, array)
    inputs = {c for own in fits.values() for each in own.relations for c in each.inputs}
    related = (inputs | set(fits)) & set(free) - contexts
    _disband(groups, watches, related | contexts)
    entries = []
    had_past = {
        channel
        for channel, entry in enumerate(kept.entries if kept else ())
        if entry.flags & core.FOLLOWS_OWN_PAST
    }
    for channel, watch in enumerate(watches[: len(roles)]):
        quantity, part = history.quantities[channel], int(history.parts[channel])
        flags = (
            core.IS_CURRENT * (quantity == CURRENT) | core.IS_SUPPLY * history.is_supply[channel]
        )
        flags |= core.IS_GAUGE * is_gauge(history.scales[channel])
        entry = Entry(part=part, flags=int(flags))
        if channel in contexts:
            _watch_states(watch, history.states[channel], 2.0 ** -history.scales[channel].exponent)
            flags = core.IS_CONTEXT | core.IS_MODE * history.is_mode(channel)
            entry = Entry((), part, flags, novel_low=0, novel_high=MAX_COUNT)
        elif part in history.parts[list(related)] or (fits and _follows_seasons(history, channel)):
            entry = _seasonal(watch, entry, history, channel)
        if channel in related:
            _watch_related(watch, channel in fits)
        if channel in related or (quantity == TEMPERATURE and entry.novel_high):
            _allow_stillness(watch, quantity)
        if own := fits.get(channel):
            entry = entry._replace(relations=own.relations, noise=own.noise)
        elif (
            NONE not in texts
            and watch["role"] == Role.ALONE
            and (kept is None or channel in had_past)
            and (past := own_past(history, channel, slacks[channel]))
        ):
            entry = entry._replace(relations=(past,), flags=entry.flags | core.FOLLOWS_OWN_PAST)
        entries.append(entry)
    if array:
        allow_weather(history, array, watches, entries)
    stage = RelationStage(entries)
    return stage if contexts or any(entry.relations for entry in entries) else None
