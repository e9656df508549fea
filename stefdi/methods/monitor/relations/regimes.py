"""Splitting a channel's rows by conditions, so that a simpler or closer relation holds in each."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from stefdi.core.engine import MAX_COUNT
from stefdi.core.relation_stage import MAX_RELATIONS, Condition, Term
from stefdi.methods.monitor.relations.history import History
from stefdi.methods.monitor.relations.prices import condition_price
from stefdi.methods.monitor.relations.sample import Sample
from stefdi.methods.monitor.relations.terms import Fit, best_fit, least_error, standardised
from stefdi.support.arrays import Floats, Integers

MIN_ROWS = 60  # A regime needs this many rows.
COARSE_CUTS, FINE_CUTS = 12, 100
GATES_TRIED = 3
SCREENED_TERMS = 5


class Regime(NamedTuple):
    conditions: tuple[Condition, ...]
    rows: Integers  # of the sample
    fit: Fit


class _Split(NamedTuple):
    gain: float
    halves: tuple[Regime, ...]


def _cuts(values: Floats, states: Sequence[int], count: int) -> Floats:
    if states:
        return np.array(states[:-1]) + 0.5
    known = np.sort(values[~np.isnan(values)])
    if not len(known):
        return known
    return np.unique(known[np.arange(1, count) * len(known) // count]) + 0.5


class _Splitter:
    def __init__(
        self, history: History, target: int, inputs: Sequence[int], gates: Sequence[int]
    ) -> None:
        self.history, self.target, self.inputs, self.gates = history, target, inputs, gates

    def regime(self, conditions: tuple[Condition, ...], rows: Integers) -> Regime:
        return Regime(conditions, rows, best_fit(self.history, self.target, self.inputs, rows))

    def _price(self, gate: int) -> float:
        return condition_price(self.history, self.target, gate)

    def _screen(
        self, products: Floats, rows: Integers, gates: Sequence[int], count: int
    ) -> Iterator[tuple[float, int, float]]:
        """Each gate's least cost and its cut, from the `products` of some terms in each row."""
        history, size = self.history, round(products.shape[1] ** 0.5)
        for gate in gates:
            values = history.held(gate, rows)
            cuts = _cuts(values, history.states[gate], count)
            bins = np.searchsorted(cuts, values)
            members = csr_array((np.ones(len(rows)), bins, np.arange(len(rows) + 1)))
            sums = np.cumsum(members.T @ products, axis=0).reshape(-1, size, size)
            sides = np.stack([sums[:-1], sums[-1] - sums[:-1]])
            is_ample = sides[..., 0, 0].min(axis=0) >= MIN_ROWS
            if is_ample.any():
                sides = sides[:, is_ample] + 1e-6 * np.eye(size)
                counts, squares = sides[..., 0, 0], 1 / np.linalg.inv(sides)[..., -1, -1]
                errors = np.abs(squares) / counts + least_error(history, self.target) ** 2
                costs = (counts * np.log(errors)).sum(axis=0) / (2 * len(rows))
                cut = cuts[: len(is_ample)][is_ample][costs.argmin()]
                yield float(costs.min()) + self._price(gate), gate, cut

    def _halves(self, regime: Regime, gate: int, cut: float) -> Iterator[Regime]:
        others = [each for each in regime.conditions if each.channel != gate]
        [(_, low, high)] = set(regime.conditions) - set(others) or [Condition(gate, 0, MAX_COUNT)]
        for side in (Condition(gate, low, int(cut)), Condition(gate, int(cut) + 1, high)):
            rows = regime.rows[self.history.meet([side], regime.rows)]
            if states := [
                each for each in self.history.states[gate] if side.low <= each <= side.high
            ]:
                side = Condition(gate, states[0], states[-1])
            if len(rows) >= MIN_ROWS:
                yield self.regime((*others, side), rows)

    def split(self, regime: Regime) -> _Split:
        history, rows, best = self.history, regime.rows, _Split(0, ())
        if len(rows) < 2 * MIN_ROWS or regime.fit.error < 2 * least_error(history, self.target):
            return best
        own = (
            Term(each) for each in self.inputs if history.parts[each] == history.parts[self.target]
        )
        terms = list(dict.fromkeys([*regime.fit.terms[:2], *own]))[:SCREENED_TERMS]
        readings = history.counts(self.target, rows)
        table = np.column_stack([standardised(history, terms, rows), readings - readings.mean()])
        products = (table[:, :, None] * table[:, None]).reshape(len(rows), -1)
        likeliest = sorted(self._screen(products, rows, self.gates, COARSE_CUTS))[:GATES_TRIED]
        for _, gate, cut in self._screen(products, rows, [g for _, g, _ in likeliest], FINE_CUTS):
            halves = tuple(self._halves(regime, gate, cut))
            if len(halves) == 2:
                gain = len(rows) * (cost_of([regime]) - cost_of(halves) - self._price(gate))
                best = max(best, _Split(gain, halves), key=lambda each: each.gain)
        return best


def cost_of(regimes: Sequence[Regime]) -> float:
    sizes = [len(each.rows) for each in regimes]
    return float(np.average([each.fit.cost for each in regimes], weights=sizes))


def regimes_of(
    history: Sample, target: int, inputs: Sequence[int], gates: Sequence[int]
) -> tuple[list[Regime], float]:
    """The channel's regimes, and the cost that they save over knowing only its mean."""
    splitter, rows = _Splitter(history, target, inputs, gates), history.rows_of[target]
    regimes = [splitter.regime((), rows)]
    saved = best_fit(history, target, [], rows).cost - regimes[0].fit.cost
    splits = [splitter.split(regimes[0])]
    while (best := max(splits, key=lambda each: each.gain)).gain > 0:
        at = next(index for index, each in enumerate(splits) if each is best)
        regimes[at : at + 1], saved = best.halves, saved + best.gain / len(rows)
        if len(regimes) == MAX_RELATIONS:
            break
        splits[at : at + 1] = map(splitter.split, best.halves)
    return regimes, saved
