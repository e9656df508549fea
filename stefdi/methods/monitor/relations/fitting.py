"""From the relations that were found or declared to those that the core will judge."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from stefdi.core import relation_stage as core
from stefdi.core.engine import MAX_COUNT
from stefdi.core.relation_stage import Condition, Entry, Relation, Term
from stefdi.errors import require
from stefdi.methods.monitor.relations.declared import Declared
from stefdi.methods.monitor.relations.history import History
from stefdi.methods.monitor.relations.names import CURRENT
from stefdi.methods.monitor.relations.regimes import Regime
from stefdi.methods.monitor.relations.search import inputs_of
from stefdi.methods.monitor.relations.tolerances import LEAST_COUNTS, Fitted, entry_of, fit_relation

EXTRAPOLATION = 0.1  # A relation is trusted this share beyond the range that its inputs had.
MOST_UNMETERED = 0.1  # A total is a law only if its terms leave no more than this share of it.
MOST_COMMANDED = 2  # A flag on which more channels depend, such as the eclipse's, is no command.


def _flags_of(
    history: History, target: int, inputs: set[int], gates: set[int], commands: set[int]
) -> int:
    """A load follows its command in any mode, and a total follows its parts."""
    others = [each for each in inputs if not history.is_supply[each]]
    if history.quantities[target] == CURRENT and not others:
        if gates and gates <= commands:
            return core.HOLDS_IN_ANY_MODE | core.IS_COMMANDED
        # A mode can set a load too. A source has a voltage that comes and goes with the light.
        is_source = any(history.is_source_voltage[each] for each in history.of_part(target))
        return core.IS_COMMANDED * (all(history.states[each] for each in gates) and not is_source)
    is_total = len(others) > 2 and {history.quantities[each] for each in others} == {CURRENT}
    return core.HOLDS_IN_ANY_MODE * (is_total and not gates and not history.is_battery[target])


def _seasonal_span(history: History, target: int, inputs: set[int], flags: int) -> float | None:
    """None for a law. A source's relations bend with the season, and one that the history kept in
    shade may come to give as much as the others of its kind do."""
    if flags or history.is_supply[target] or not history.quantities[target]:
        return None
    if all(history.is_supply[each] or history.is_load(each) for each in {target} | inputs):
        return None
    scale = history.scales[target]
    spans = [
        span * 2.0 ** (other.exponent - scale.exponent)
        for span, other, quantity in zip(
            history.spans, history.scales, history.quantities, strict=True
        )
        if (other.unit, quantity) == (scale.unit, history.quantities[target])
    ]
    return float(np.median(spans))


def _flagged(fit: Fitted, flags: int) -> Fitted:
    return fit._replace(relation=replace(fit.relation, flags=fit.relation.flags | flags))


def _seen(
    history: History, target: int, given: Sequence[Condition], inputs: set[int]
) -> list[Condition]:
    """The conditions, narrowed to where the history had their channels and the inputs."""
    readings = history.readings(target)
    rows = readings[history.meet(given, readings)]
    conditions = {each.channel: each for each in given}
    # A twin or a total holds at any level.
    inputs = {c for c in inputs if history.quantities[c] != (history.quantities[target] or None)}
    for channel in [*conditions, *sorted(inputs)]:
        if history.states[channel] or (history.is_supply[channel] and channel not in conditions):
            continue
        held = history.held(channel, rows)
        least, most = np.nanmin(held), np.nanmax(held)
        room = max(EXTRAPOLATION * (most - least), LEAST_COUNTS)
        _, low, high = conditions.get(channel, (channel, 0, MAX_COUNT))
        if not least <= history.zeros[channel] <= least + room:
            low = max(low, int(least - room))
        conditions[channel] = Condition(channel, low, min(high, int(most + room)))
    return list(conditions.values())[: core.MAX_CONDITIONS]


def _gates_of(relations: Sequence[Regime | Declared | Relation]) -> set[int]:
    return {each.channel for relation in relations for each in relation.conditions}


def _with_twins(
    history: History, found: Mapping[int, Sequence[Regime]], terms: Sequence[Term]
) -> list[Term]:
    """The search takes one of two like currents for both. A sum must have each, or a fault of
    either would break it."""
    whole = list(terms)
    if sum(history.quantities[term.channel] == CURRENT for term in terms) > 1:
        for target, regimes in found.items():
            pair = {target} | inputs_of(regimes)
            is_twin = len(pair) == 2 and {history.quantities[each] for each in pair} == {CURRENT}
            if is_twin and any(Term(each) in terms for each in pair):
                whole += [Term(each) for each in sorted(pair) if Term(each) not in whole]
    return whole[: core.MAX_TERMS]


def _idle_switches(history: History, target: int) -> list[Condition]:
    """A load's switch that the history never moved is still a condition of its current, unless it
    has one that did move."""
    if history.is_switched[target]:
        return []
    own = sorted(history.of_part(target)) if history.quantities[target] == CURRENT else []
    idle = [each for each in own if len(history.states[each]) == 1 and history.is_mode(each)]
    return [Condition(each, *history.states[each] * 2) for each in idle[:1]]


def _signs_of_light(history: History, target: int) -> set[int]:
    """What shows that a source's voltage should be up: its sun sensor, or else its current."""
    if not history.is_source_voltage[target]:
        return set()
    return history.of_part(target) & history.lights or {int(history.parts[target])} - {target}


def _hides_loads(history: History, target: int, fit: Fitted) -> bool:
    """Whether a total's constant stands for steady loads, which an unseen mode may shed."""
    currents = {
        term: size
        for term, size in fit.relation.terms.items()
        if history.quantities[term.channel] == CURRENT
    }
    level = history.sizes(target, fit.rows).mean()
    metered = sum(size * history.values(term, fit.rows).mean() for term, size in currents.items())
    return bool(currents and abs(level - metered) > MOST_UNMETERED * abs(level))


def fit_found(
    history: History, found: Mapping[int, Sequence[Regime]], slacks: Sequence[float]
) -> dict[int, Entry]:
    gated = Counter(gate for regimes in found.values() for gate in _gates_of(regimes))
    commands = {g for g in gated if len(history.states[g]) == 2 and gated[g] <= MOST_COMMANDED}
    entries = {}
    for target, regimes in found.items():
        switches = _idle_switches(history, target)
        idle, inputs = {each.channel for each in switches}, inputs_of(regimes)
        flags = _flags_of(history, target, inputs, _gates_of(regimes) | idle, commands | idle)
        span = _seasonal_span(history, target, inputs, flags)
        fits = []
        for regime in sorted(regimes, key=lambda each: each.conditions):
            bounded = inputs_of([regime]) | _signs_of_light(history, target)
            conditions = _seen(history, target, [*switches, *regime.conditions], bounded)
            terms = _with_twins(history, found, regime.fit.terms)
            if fit := fit_relation(history, target, conditions, terms, slacks[target], span):
                own = (
                    flags & ~core.HOLDS_IN_ANY_MODE if _hides_loads(history, target, fit) else flags
                )
                fits.append(_flagged(fit, own))
        if fits:
            entries[target] = entry_of(fits, slacks[target])
    return entries


def _by_state(history: History, declared: Sequence[Declared]) -> Sequence[Declared]:
    """A lone relation with one flag or mode in its terms becomes one for each state.

    Each state then has its own tolerance, and only its own rows can end its alarm.
    """
    [first, *more], states = declared, history.states
    contexts = [each for each in first.inputs if states[each]]
    if more or first.conditions or len(contexts) != 1 or first.factor in contexts:
        return declared
    [context] = contexts
    if len(states[context]) > core.MAX_RELATIONS:
        return declared

    def terms_in(state: int) -> tuple[Term, ...]:
        is_on = state != history.zeros[context]
        others = (
            set(term.channels) - {context} for term in first.terms if context in term.channels
        )
        kept = [term for term in first.terms if context not in term.channels]
        return tuple(dict.fromkeys([*kept, *(Term(*each) for each in others if each and is_on)]))

    return [
        first._replace(terms=terms_in(state), conditions=(Condition(context, state, state),))
        for state in states[context]
    ]


def _fit_one(history: History, declared: Declared, flags: int, slack: float) -> Fitted | None:
    _, target, factor, terms, conditions = declared
    # A balance of power is a law. Any other formula is only a fit to where its inputs have been.
    if factor is not None:
        return fit_relation(history, target, conditions, terms, slack, None, factor)
    span = _seasonal_span(history, target, declared.inputs, flags)
    if fit_relation(history, target, conditions, terms, slack, span) is None:
        return None
    gates = {each.channel for each in conditions}
    seen = _seen(history, target, conditions, declared.inputs - gates)
    bounds = [*conditions, *(each for each in seen if each.channel not in gates)]
    return fit_relation(history, target, bounds[: core.MAX_CONDITIONS], terms, slack, span)


def fit_declared(
    history: History, declared: Mapping[int, Sequence[Declared]], slacks: Sequence[float]
) -> dict[int, Entry]:
    """An engineer's relations are taken to hold in any mode, unless their conditions say not."""
    entries = {}
    contexts = {each for each, states in enumerate(history.states) if states}
    for target, given in declared.items():
        relations = _by_state(history, given)
        inputs = {each for relation in relations for each in relation.inputs}
        flags = _flags_of(history, target, inputs, _gates_of(relations), contexts)
        tried = [_fit_one(history, each, flags, slacks[target]) for each in relations]
        fits = [_flagged(fit, flags | core.HOLDS_IN_ANY_MODE) for fit in tried if fit]
        # A state that is too rare to fit is left unjudged, unless the engineer asked for it.
        for each, fit in zip(relations, tried, strict=True):
            require(
                fit or (fits and relations is not given),
                f"The relation {each.text!r} cannot be fitted. Too few healthy rows have all of "
                "its readings and meet its conditions, or its terms do not explain its channel.",
            )
        entries[target] = entry_of(fits, slacks[target])
    return entries


def refit(
    history: History, target: int, relations: Sequence[Relation], slack: float
) -> list[Fitted]:
    """A model's relations with their own terms and conditions, and new numbers.

    A model does not record its formulas, so this is also what keeps those that were declared.
    """
    inputs = {each for relation in relations for each in relation.inputs} - {target}
    is_law = (
        _flags_of(history, target, inputs, _gates_of(relations), set()) & core.HOLDS_IN_ANY_MODE
    )
    fits = []
    for relation in relations:
        terms, factor = list(relation.terms), None
        # A product on the left is stored as the channel itself, that product, and then the terms.
        if Term(target) in terms:
            _, product, *terms = terms
            factor = product.other
        flags = relation.flags & (core.HOLDS_IN_ANY_MODE | core.IS_COMMANDED)
        span = None
        if target not in relation.inputs:
            span = _seasonal_span(history, target, inputs, is_law | flags & core.IS_COMMANDED)
        if fit := fit_relation(history, target, relation.conditions, terms, slack, span, factor):
            fits.append(_flagged(fit, flags))
    return fits
