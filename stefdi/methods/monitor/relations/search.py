"""Which channel is explained by which. No channel comes to depend on itself through others, so each
relation says something new, and a fault can be followed back to where it began."""

import heapq
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stefdi.methods.monitor.relations.history import History
from stefdi.methods.monitor.relations.names import CURRENT, VOLTAGE
from stefdi.methods.monitor.relations.regimes import Regime, regimes_of
from stefdi.methods.monitor.relations.sample import Sample

# A looser fit than this share of the channel's range is most often an accident of one season.
CLOSE_ERROR = 0.025
# A law across parts must leave under this share of the channel's deviation. Accidents are commoner
# there, so it must be far closer if the channel has a part of its own to follow instead.
LAW_ERROR, RIVAL_LAW_ERROR, RIVAL_CLOSE_ERROR = 0.14, 0.07, 0.01
# Where no header names a current, nothing says that there are seasons, and looser laws find more.
UNKNOWN_LAW_ERROR, UNKNOWN_CLOSE_ERROR = 0.4, 0.08
TWO_SENSORS = 2  # The error of a perfect fit is up to this many times the noise of its channel.
LIT_SHARE = 0.98  # A source's voltage is judged only where it is up in this share of the rows.
LAW_SHARE = 0.75  # To be chosen over its own part, a law must hold in this share of the rows.
# A current may wander by this share of itself, or by the second if it is surely a load's.
STEADY_ERROR, LOAD_ERROR = 0.05, 0.15


class _Choice(NamedTuple):
    regimes: list[Regime]
    lead: float  # how much less it costs than the channel's next choice


def inputs_of(regimes: Sequence[Regime]) -> set[int]:
    return {each for regime in regimes for term in regime.fit.terms for each in term.channels}


def _is_close(history: Sample, target: int, regime: Regime, most: float) -> bool:
    is_load = (
        history.quantities[target] == CURRENT
        and all(history.is_supply[each] for each in inputs_of([regime]))
        and all(history.states[each.channel] for each in regime.conditions)
    )
    level = abs(history.sizes(target, regime.rows).mean())
    wander = LOAD_ERROR if history.is_load(target) else STEADY_ERROR
    if is_load and regime.fit.error < wander * level:
        return True
    # A voltage that is held at the charger's limit says only that the history had power to spare.
    if history.is_supply[target] and not regime.fit.terms:
        return False
    # In dim light a source's voltage is steep, and in the dark it says nothing.
    if history.is_source_voltage[target]:
        least = np.quantile(history.sizes(target, regime.rows), 1 - LIT_SHARE)
        if least < history.spans[target] / 2:
            return False
    says_anything = regime.conditions or regime.fit.terms
    # No fit of one sensor to another can be closer than their noise.
    noise = TWO_SENSORS * history.noise(target)
    if not history.is_load(target):
        noise = min(noise, CLOSE_ERROR * history.spans[target])
    return bool(says_anything and regime.fit.error < max(most * history.spans[target], noise))


class _Search:
    def __init__(
        self, history: Sample, channels: Sequence[int], declared: Mapping[int, set[int]]
    ) -> None:
        self.history = history
        moving = {each for each in channels if history.spans[each] > 0}
        self.contexts = {each for each in moving if history.states[each]}
        self.analogue = moving - self.contexts
        self.supplies = {each for each in self.analogue if history.is_supply[each]}
        self.inputs = {target: own - self.feeds(target) for target, own in declared.items()}

    def feeds(self, target: int) -> set[int]:
        """A current hardly depends on its supply, though that depends on all of the currents."""
        return self.supplies if self.history.quantities[target] == CURRENT else set()

    def totals(self, target: int) -> set[int]:
        """The currents that a load may be a part of. They would explain its faults too."""
        history = self.history
        if not history.is_load(target):
            return set()
        return {
            each
            for each in self.analogue
            if history.quantities[each] == CURRENT
            and history.scales[each].unit == history.scales[target].unit
            and history.level(each) > history.level(target)
        }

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

    def _law(self, target: int, has_rival: bool) -> _Choice:
        close, law = (RIVAL_CLOSE_ERROR, RIVAL_LAW_ERROR) if has_rival else (CLOSE_ERROR, LAW_ERROR)
        if CURRENT not in self.history.quantities:
            close, law = UNKNOWN_CLOSE_ERROR, UNKNOWN_LAW_ERROR
        inputs = self.analogue - self.totals(target)
        if self.history.quantities[target] == CURRENT:
            inputs -= self.history.lights  # Those that follow light have had it offered.
        found = self._fitted(target, inputs, set(), close)
        noise = TWO_SENSORS * self.history.noise(target)

        def is_law(regime: Regime) -> bool:
            deviation = self.history.counts(target, regime.rows).std()
            return bool(regime.fit.error < max(law * deviation, min(noise, deviation / 2)))

        laws = list(filter(is_law, found.regimes))
        return _Choice(laws, found.lead * bool(laws))

    def _follows_any_light(self, target: int) -> bool:
        """A source with no sun sensor of its own does. The total of all sources would only repeat
        their faults."""
        history = self.history
        sources = [
            c for c in self.analogue if history.quantities[c] == CURRENT and history.is_source(c)
        ]
        if target not in sources or history.of_part(target) & history.lights:
            return False
        others = [history.level(each) for each in sources if each != target]
        is_total = len(others) > 2 and history.level(target) > max(others)
        return not is_total or bool(history.of_part(target))

    def choice(self, target: int) -> _Choice:
        """A channel follows either its own part, whose levels may then set the conditions, or other
        parts by a law that holds at any level, as a sum does."""
        history = self.history
        own = history.of_part(target) & self.analogue
        # A full battery holds the trackers back, so a supply's level may matter to any source.
        gates = own | self.supplies if own and target not in self.supplies else own
        inputs = own | self.feeds(target)
        if self._follows_any_light(target):
            inputs |= history.lights & self.analogue
        within = self._fitted(target, inputs, gates, CLOSE_ERROR)
        # The total that a load is part of would explain the load's faults as well as its health.
        if history.is_switched[target] and within.regimes:
            return within
        law = self._law(target, bool(own))
        share = sum(len(each.rows) for each in law.regimes) / len(history.rows_of[target])
        is_enough = share > LAW_SHARE or not within.regimes or history.is_battery[target]
        if is_enough and law.lead > within.lead:
            return law._replace(lead=law.lead - within.lead)
        return within


def find_relations(
    history: History,
    channels: Sequence[int],
    targets: Sequence[int],
    declared: Mapping[int, set[int]],
) -> dict[int, list[Regime]]:
    """The close relations of `targets` among `channels`. `declared` has some targets' inputs."""
    # Light and heat drive a power system, and are not explained by it.
    explained = (CURRENT, VOLTAGE) if CURRENT in history.quantities else (VOLTAGE, "")
    analogue = {each for each in channels if history.spans[each] > 0 and not history.states[each]}
    driven = [each for each in targets if history.quantities[each] in explained]
    driven = [each for each in driven if each in analogue and each not in declared]
    search, found = _Search(Sample(history, driven), channels, declared), {}
    choices = {each: search.choice(each) for each in driven}
    # The channel that has the most to lose chooses first.
    queue = sorted((-choice.lead, target) for target, choice in choices.items())
    while queue:
        _, target = heapq.heappop(queue)
        regimes = choices[target].regimes
        if inputs_of(regimes) & search.dependants(target):
            choices[target] = search.choice(target)
            heapq.heappush(queue, (-choices[target].lead, target))
        elif regimes:
            found[target], search.inputs[target] = (
                regimes,
                inputs_of(regimes) - search.feeds(target),
            )
    return found
