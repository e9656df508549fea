"""Which channel is explained by which. No channel comes to depend on itself through others, so each
relation says something new, and a fault can be followed back to where it began."""

import heapq
from collections.abc import Mapping, Sequence

from stefdi.methods.monitor.relations.history import History
from stefdi.methods.monitor.relations.names import CURRENT, VOLTAGE
from stefdi.methods.monitor.relations.regimes import Regime, regimes_of

# A looser fit than this share of the channel's range is most often an accident of one season.
from stefdi.methods.monitor.relations.prices import P
MOST_ERROR = P('MOST',0.025)
LOAD_ERROR = 0.05  # A load's current may wander by this share of itself.


def inputs_of(regimes: Sequence[Regime]) -> set[int]:
    return {each for regime in regimes for term in regime.fit.terms for each in term.channels}


def _is_close(history: History, target: int, regime: Regime) -> bool:
    is_current = history.quantities[target] == CURRENT
    if is_current and all(history.is_supply[each] for each in inputs_of([regime])):
        level = abs(history.counts[regime.rows, target].mean() - history.zeros[target])
        if regime.fit.error < LOAD_ERROR * level:
            return True
    is_known = bool(regime.conditions or regime.fit.terms)
    return is_known and bool(regime.fit.error < MOST_ERROR * history.spans[target])


def _dependants(channel: int, inputs: Mapping[int, set[int]]) -> set[int]:
    """The channel, and all that follow from it."""
    found = {channel}
    while more := {each for each, own in inputs.items() if own & found} - found:
        found |= more
    return found


def find_relations(
    history: History,
    channels: Sequence[int],
    targets: Sequence[int],
    declared: Mapping[int, set[int]],
) -> dict[int, list[Regime]]:
    """The close relations among `channels`, by target. `declared` has the inputs of some targets."""
    gates = [each for each in channels if history.spans[each] > 0]
    analogue = [each for each in gates if not history.states[each]]
    supplies = {each for each in analogue if history.is_supply[each]}
    inputs, found = dict(declared), {}
    tried: dict[int, list[Regime]] = {}
    queue: list[tuple[bool, float, int]] = []

    def feeds(target: int) -> set[int]:
        """A current hardly depends on its supply, though that depends on all of the currents."""
        return supplies if history.quantities[target] == CURRENT else set()

    def offer(target: int) -> None:
        barred = _dependants(target, inputs) - feeds(target)
        allowed = [each for each in analogue if each not in barred]
        regimes, saved = regimes_of(history, target, allowed, [g for g in gates if g != target])
        tried[target] = [each for each in regimes if _is_close(history, target, each)]
        # Light and heat drive a power system, so its currents and voltages are explained first.
        is_driven = history.quantities[target] in (CURRENT, VOLTAGE)
        if tried[target]:
            heapq.heappush(queue, (not is_driven, -saved, target))

    for target in analogue:
        if target in targets and target not in declared and history.quantities[target] in (CURRENT, VOLTAGE,''):
            offer(target)
    while queue:
        *_, target = heapq.heappop(queue)
        own = inputs_of(tried[target]) - feeds(target)
        if own & _dependants(target, inputs):
            offer(target)
        else:
            found[target], inputs[target] = tried[target], own
    return found
