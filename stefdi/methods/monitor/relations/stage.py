"""From a monitor's history to the section of its relations, and the roles that those give."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core import monitor_stage as tests
from stefdi.core import relation_stage as core
from stefdi.core.engine import MAX_COUNT, MISSING
from stefdi.core.monitor_stage import HIGH, LEVEL, LOW, Group, Role, blank_watches, set_test
from stefdi.core.relation_stage import Condition, Entry, RelationStage
from stefdi.methods.monitor.relations.history import History
from stefdi.methods.monitor.relations.names import CURRENT, VOLTAGE
from stefdi.methods.monitor.relations.search import find_relations, inputs_of
from stefdi.methods.monitor.relations.regimes import Regime
from stefdi.methods.monitor.relations.tolerances import LEAST_COUNTS, Fitted, fit_relation, noise_bound

from stefdi.methods.monitor.relations.prices import P
# A relation is trusted this share beyond the range that its inputs had.
EXTRAPOLATION = P('BOX',0.1)
STILLER = 8  # A season may keep a related channel on one count for this many times as long.
MOST_COMMANDED = 2  # A flag on which more channels depend, such as the eclipse's, is no command.
_MOTIONS = [tests.SIBLINGS, tests.SWING, tests.ACTIVITY, tests.ROUGHNESS, tests.STEP, tests.SPIKE]


def _watch_states(watch: NDArray[Any], states: Sequence[int], step: float) -> None:
    """A flag or a mode alarms only in a state that the history never had."""
    blank = blank_watches(1)[0]
    for name in ("tests", "cuts", "rest", "pattern"):
        watch[name] = blank[name]
    watch["role"], watch["rates"] = Role.RELATED, 0
    margin = step / 2
    set_test(watch, LEVEL, LOW, states[0] - margin, margin / 2)
    set_test(watch, LEVEL, HIGH, states[-1] + margin, margin / 2)
    set_test(watch, tests.DWELL, HIGH, tests.RUN_BOUND, tests.RUN_BOUND / 2)
    gaps = [pair for pair in zip(states, states[1:], strict=False) if np.ptp(pair) > step + margin]
    for gap, (below, above) in enumerate(gaps[: tests.ZONES // 2]):
        watch["cuts"][2 * gap : 2 * gap + 2] = below + margin, above - margin
        watch["rates"][2 * gap + 1, 1] = tests.RUN_BOUND + 1


def _flags_of(history: History, target: int, regimes: Sequence[Regime], gated: Counter[int]) -> int:
    """A load follows its command in any mode, and a total follows its parts."""
    gates = {each.channel for regime in regimes for each in regime.conditions}
    inputs, quantity = inputs_of(regimes), history.quantities[target]
    others = [each for each in inputs if not history.is_supply[each]]
    if quantity == CURRENT and not others:
        is_command = [len(history.states[g]) == 2 and gated[g] <= MOST_COMMANDED for g in gates]
        return (core.HOLDS_IN_ANY_MODE | core.IS_COMMANDED) * all(is_command)
    is_total = len(others) > 2 and {history.quantities[each] for each in others} == {CURRENT}
    return core.HOLDS_IN_ANY_MODE * (is_total and not gates and not history.is_battery[target])


def _seen(history: History, target: int, regime: Regime) -> list[Condition]:
    """The regime's conditions, narrowed to where the history had its gates and its inputs."""
    readings = history.readings(target)
    rows = readings[history.meet(regime.conditions, readings)]
    conditions = {each.channel: each for each in regime.conditions}
    # A twin or a total holds at any level.
    inputs = [c for c in inputs_of([regime]) if history.quantities[c] != history.quantities[target]]
    for channel in [*conditions, *sorted(inputs)]:
        if history.states[channel] or (history.is_supply[channel] and channel not in conditions):
            continue
        least, most = np.nanmin(history.held[rows, channel]), np.nanmax(history.held[rows, channel])
        room = max(EXTRAPOLATION * (most - least), LEAST_COUNTS)
        _, low, high = conditions.get(channel, (channel, 0, MAX_COUNT))
        low = low if least <= history.zeros[channel] <= least + room else max(low, int(least - room))
        conditions[channel] = Condition(channel, low, min(high, int(most + room)))
    return list(conditions.values())[: core.MAX_CONDITIONS]


def _found(
    history: History, channels: Sequence[int], targets: Sequence[int], slack: float
) -> dict[int, list[Fitted]]:
    chosen, found = find_relations(history, channels, targets, {}), {}
    gated = Counter(
        gate
        for regimes in chosen.values()
        for gate in {each.channel for regime in regimes for each in regime.conditions}
    )
    for target, regimes in chosen.items():
        flags = _flags_of(history, target, regimes, gated)
        is_law = bool(flags or history.is_supply[target] or not history.quantities[target])
        for regime in sorted(regimes, key=lambda each: each.conditions):
            conditions = _seen(history, target, regime)
            if fit := fit_relation(history, target, conditions, regime.fit.terms, slack, is_law):
                relation = replace(fit.relation, flags=flags)
                found.setdefault(target, []).append(fit._replace(relation=relation))
    return found


def _novel_range(history: History, channel: int) -> tuple[int, int]:
    """A season may take a channel as far again as its whole range. One that rises from nothing,
    as light does, may rise to any level."""
    counts, span = history.counts[:, channel], history.spans[channel]
    low, high = np.nanmin(counts) - span, np.nanmax(counts) + span
    if low <= history.scales[channel].counts(0):
        high = MAX_COUNT
    return int(max(low, 0)), int(min(high, MAX_COUNT))


def relate(
    history: History, watches: NDArray[Any], groups: list[Group], keeps_groups: bool, slack: float
) -> RelationStage | None:
    """Find the relations, and give their channels the role that goes with them.

    A relation says more than a likeness does, so siblings that have one cease to be a group, unless
    they are a pack or `keeps_groups`. Returns None if there is neither a relation nor a flag.
    """
    roles = watches["role"][: len(history.scales)]
    channels = np.flatnonzero(roles != Role.CELL).tolist()
    free = [each for each in channels if roles[each] == Role.ALONE or not keeps_groups]
    contexts = [each for each in free if history.states[each]]
    if len(contexts) == len(roles) or len(channels) < 2:
        return None
    found = _found(history, channels, free, slack)
    if not (found or contexts):
        return None
    inputs = {each for fits in found.values() for fit in fits for each in fit.relation.inputs}
    related = (inputs | set(found) | set(contexts)) & set(free)
    for group in [each for each in groups if related & set(each.channels)]:
        groups.remove(group)
        own = list(group.channels)
        watches["role"][own], watches["apart"][own] = Role.ALONE, 0
        watches["tests"][own, tests.SIBLINGS] = blank_watches(1)["tests"][0, tests.SIBLINGS]
    entries = []
    for channel, watch in enumerate(watches[: len(roles)]):
        is_current = history.quantities[channel] == CURRENT
        entry = Entry(part=int(history.parts[channel]), flags=core.IS_CURRENT * is_current | core.IS_SUPPLY * bool(history.is_supply[channel]))
        if channel in contexts:
            step = 2.0 ** -history.scales[channel].exponent
            _watch_states(watch, history.states[channel], step)
            entry = entry._replace(flags=core.IS_CONTEXT, novel_low=0, novel_high=MAX_COUNT)
        elif channel in related:
            watch["role"] = Role.RELATED
            if history.quantities[channel] != "degC":
                watch["rates"][:, 0] //= STILLER
            watch["tests"][_MOTIONS] = blank_watches(1)["tests"][0, _MOTIONS]
        if channel not in contexts and history.parts[channel] in history.parts[list(related - set(contexts))]:
            low, high = _novel_range(history, channel)
            # A season may leave it at nothing for longer than the history ever did.
            if np.nanmin(history.counts[:, channel]) == history.zeros[channel]:
                watch["rest"] = history.zeros[channel]
            entry = entry._replace(novel_low=low, novel_high=high)
        if fits := found.get(channel):
            relations = tuple(each.relation for each in fits)
            entry = entry._replace(relations=relations, noise=noise_bound(fits, slack))
        entries.append(entry)
    return RelationStage(entries)
