"""Which channel is explained by which. No channel comes to depend on itself through others, so each
relation says something new, and a fault can be followed back to where it began."""

import heapq
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from stefdi.methods.monitor.relations.history import History
from stefdi.methods.monitor.relations.names import CURRENT, VOLTAGE
from stefdi.methods.monitor.relations.regimes import Regime, regimes_of

from stefdi.methods.monitor.relations.prices import P
# A looser fit than this share of the channel's range is most often an accident of one season. Those
# between parts are so more often.
OWN_ERROR, SHARED_ERROR = P('MOST',0.025), P('SHARED',0.01)
LAW_ERROR = P('LAW',0.07)
LOAD_ERROR = 0.05  # A load's current may wander by this share of itself.


class _Choice(NamedTuple):
    regimes: list[Regime]
    lead: float  # how much less it costs than the channel's next choice


def inputs_of(regimes: Sequence[Regime]) -> set[int]:
    return {each for regime in regimes for term in regime.fit.terms for each in term.channels}


def _is_close(history: History, target: int, regime: Regime, most: float) -> bool:
    is_current = history.quantities[target] == CURRENT
    if is_current and all(history.is_supply[each] for each in inputs_of([regime])):
        level = abs(history.counts[regime.rows, target].mean() - history.zeros[target])
        if regime.fit.error < LOAD_ERROR * level and not any(not history.states[c.channel] for c in regime.conditions):
            return True
    is_known = bool(regime.conditions or regime.fit.terms)
    return is_known and bool(regime.fit.error < most * history.spans[target])


class _Search:
    def __init__(
        self, history: History, channels: Sequence[int], declared: Mapping[int, set[int]]
    ) -> None:
        self.history, self.inputs = history, dict(declared)
        moving = {each for each in channels if history.spans[each] > 0}
        self.contexts = {each for each in moving if history.states[each]}
        self.analogue = moving - self.contexts
        self.supplies = {each for each in self.analogue if history.is_supply[each]}

    def feeds(self, target: int) -> set[int]:
        """A current hardly depends on its supply, though that depends on all of the currents."""
        return self.supplies if self.history.quantities[target] == CURRENT else set()

    def dependants(self, channel: int) -> set[int]:
        """The channel, and all that follow from it."""
        found = {channel}
        while more := {each for each, own in self.inputs.items() if own & found} - found:
            found |= more
        return found - self.feeds(channel)

    def _fitted(self, target: int, inputs: set[int], gates: set[int], most: float) -> _Choice:
        allowed = sorted(inputs - self.dependants(target))
        regimes, saved = regimes_of(self.history, target, allowed, sorted(gates | self.contexts))
        close = [each for each in regimes if _is_close(self.history, target, each, most)]
        return _Choice(close, saved * bool(close))

    def choice(self, target: int) -> _Choice:
        """A channel follows either its own part, whose levels may then set the conditions, or other
        parts by a law that holds at any level, as a sum does."""
        parts = self.history.parts
        own = {each for each in self.analogue if parts[each] == parts[target]} - {target}
        # A full battery holds the trackers back, so a supply's level may matter to any source.
        gates = own | self.supplies if own and target not in self.supplies else own
        within = self._fitted(target, own | self.feeds(target), gates, OWN_ERROR)
        if self.history.is_switched[target] and within.regimes:
            return within
        across = self._fitted(target, self.analogue, set(), SHARED_ERROR)
        counts = self.history.counts[:, target]
        laws = [r for r in across.regimes if r.fit.error < LAW_ERROR * counts[r.rows].std()]
        across = _Choice(laws, across.lead * bool(laws))
        is_whole = sum(len(each.rows) for each in across.regimes) > len(self.history.sample(target)) * P('WHOLE',0.75)
        if across.lead > within.lead and (is_whole or not within.regimes or self.history.is_battery[target]):
            return across._replace(lead=across.lead - within.lead)
        return within


def find_relations(
    history: History,
    channels: Sequence[int],
    targets: Sequence[int],
    declared: Mapping[int, set[int]],
) -> dict[int, list[Regime]]:
    """The close relations of `targets` among `channels`. `declared` has some targets' inputs."""
    search, found = _Search(history, channels, declared), {}
    # Light and heat drive a power system, and are not explained by it.
    driven = [each for each in targets if history.quantities[each] in (CURRENT, VOLTAGE, "")]
    choices = {each: search.choice(each) for each in driven if each in search.analogue - set(declared)}
    # The channel that has the most to lose chooses first.
    queue = sorted((-choice.lead, target) for target, choice in choices.items())
    while queue:
        _, target = heapq.heappop(queue)
        regimes = choices[target].regimes
        if inputs_of(regimes) & search.dependants(target):
            choices[target] = search.choice(target)
            heapq.heappush(queue, (-choices[target].lead, target))
        elif regimes:
            found[target], search.inputs[target] = regimes, inputs_of(regimes) - search.feeds(target)
    return found
