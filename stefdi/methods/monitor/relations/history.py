"""The healthy rows, as the core's relations will see them."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter

from stefdi.core.engine import MID_COUNT, Input
from stefdi.core.monitor_stage import MAX_STRIDE
from stefdi.core.relation_stage import (
    MAX_STATE,
    SHORT_MEAN,
    SHORT_ROWS,
    STEP,
    WARM_UP_ROWS,
    Condition,
    Term,
)
from stefdi.methods.monitor.relations.names import (
    CURRENT,
    VOLTAGE,
    is_light,
    names_a_fault,
    names_a_mode,
    names_a_switch,
    parts_of,
    quantity_of,
)
from stefdi.support.arrays import Floats, Integers

SAMPLE_ROWS = 4000  # The search fits this many rows, and a share of those of each rare state.
STATE_ROWS = 200
EDGE_ROWS = 2  # A flag and the currents that it switches may be this many rows apart.
MOST_AT_EDGES = 0.2  # A flag whose edges take more than this share of the rows is taken as it is.
MOST_UNREAD = 0.2  # A channel is of use to others if it is known in all but this share of the rows.
CHARGING_LIKENESS = 0.5  # A battery's voltage correlates at least this well with its current.


def mean_over(rows: int, values: Floats) -> Floats:
    """An exponential mean that starts at 0, as the core keeps one."""
    return np.asarray(lfilter([1 / rows], [1, 1 / rows - 1], values))


def states_of(counts: Floats, scale: Input) -> tuple[int, ...]:
    """The counts that a flag or a mode takes in the history. Any other channel has none."""
    taken = np.unique(counts[~np.isnan(counts)])
    values = scale.values(taken)
    # A current may be a few whole milliamps, and a trip that has never fired has one value.
    is_judged = (len(taken) != 2 and quantity_of(scale) in (CURRENT, VOLTAGE)) or (
        len(taken) == 1 and (quantity_of(scale) or names_a_fault(scale.name))
    )
    is_context = not (scale.unit or is_judged) and np.isin(values, np.arange(MAX_STATE + 1)).all()
    return tuple(map(int, taken)) if is_context else ()


class History:
    """`counts` is NaN where there is no reading. `spacings` is the usual ticks between readings.

    A reading `is_vouched` if an operator has marked its alarm as false. `inputs` are the
    counts, with any more that may explain other channels but are not learnt themselves.
    `in_run` is each row's number within its run.
    """

    def __init__(
        self,
        counts: Floats,
        scales: Sequence[Input],
        ticks: Floats,
        spacings: Integers,
        is_vouched: NDArray[np.bool_],
        inputs: Floats,
        in_run: Integers,
    ) -> None:
        self.counts, self.scales, self.ticks, self.is_vouched = counts, scales, ticks, is_vouched
        self._inputs, self._in_run = inputs, in_run
        self.states = [states_of(*each) for each in zip(counts.T, scales, strict=True)]
        self.quantities = [
            "" if own else quantity_of(s) for s, own in zip(scales, self.states, strict=True)
        ]
        self.parts = parts_of([each.name for each in scales], self.quantities)
        self.lows, highs = np.nanmin(counts, axis=0), np.nanmax(counts, axis=0)
        self.spans, self.zeros = highs - self.lows, np.array([each.counts(0) for each in scales])
        # A supply is a voltage that stays up. A battery's current is one that flows both ways.
        quantities = np.array(self.quantities)
        lows, highs = self.lows - self.zeros, highs - self.zeros
        self.is_supply = (quantities == VOLTAGE) & (lows > highs / 2)
        self.is_source_voltage = (quantities == VOLTAGE) & ~self.is_supply
        self.is_battery = (quantities == CURRENT) & (np.minimum(highs, -lows) > self.spans / 10)
        for battery in np.flatnonzero(self.is_battery).tolist():
            self._give_supply(battery)
        self.lights = {
            at for at, each in enumerate(scales) if is_light(each) and not self.states[at]
        }
        commands = [len(states) == 2 for states in self.states]
        self.is_switched = np.isin(self.parts, self.parts[commands])
        # A slow channel's reading stands in for it until the next is overdue.
        time = np.cumsum(ticks.clip(1, 2**16))[:, None]
        age = time - np.maximum.accumulate(np.where(np.isnan(inputs), -np.inf, time))
        held = pd.DataFrame(inputs).ffill().to_numpy()
        self.held = np.asfortranarray(np.where(age < spacings, held, np.nan))
        self._has_gap = (ticks > MAX_STRIDE)[:, None] | (age >= MAX_STRIDE * spacings)
        self.is_at_edge = self._edges(held, spacings)
        is_known = ~np.isnan(self.held)
        self._is_whole = is_known[:, is_known.mean(axis=0) >= 1 - MOST_UNREAD].all(axis=1)
        self._mean, self.sample = cache(self._short_mean), cache(self._sample)
        self.noise, self.level = cache(self._noise), cache(self._level)

    def _edges(self, held: Floats, spacings: Integers) -> NDArray[np.bool_]:
        """The rows about each change of a flag or a mode, in which it may be early or late, and a
        load may have its inrush. The core passes over a few such rows, so a fit must too."""
        edges = np.zeros(len(held), bool)
        for context in (each for each, states in enumerate(self.states) if states):
            changes = np.abs(np.diff(held[:, context], prepend=np.nan)) > 0
            own = maximum_filter1d(changes, 2 * max(EDGE_ROWS, int(spacings[context])), origin=-1)
            if own.mean() <= MOST_AT_EDGES:
                edges |= own
        return edges

    def _give_supply(self, battery: int) -> None:
        """A battery's voltage may go only by the name of its bus."""
        supplies = np.flatnonzero(self.is_supply)
        if len(supplies) and battery not in self.parts[supplies]:
            table = pd.DataFrame(self.counts[:, supplies])
            with np.errstate(all="ignore"):
                likeness = table.corrwith(pd.Series(self.counts[:, battery])).fillna(0).to_numpy()
            if likeness.max() > CHARGING_LIKENESS:
                self.parts[supplies[likeness.argmax()]] = battery

    def sizes(self, channel: int, rows: Integers) -> Floats:
        """A channel's counts from its zero."""
        return np.asarray(self.held[rows, channel] - self.zeros[channel])

    def _noise(self, channel: int) -> float:
        """The deviation of its sensor, which is about the mean size of its lesser steps."""
        steps = np.abs(np.diff(self.counts[self.readings(channel), channel]))
        return float(steps.clip(0, np.quantile(steps, 0.9)).mean())

    def of_part(self, channel: int) -> set[int]:
        """The other channels of its part."""
        return set(np.flatnonzero(self.parts == self.parts[channel]).tolist()) - {channel}

    def is_source(self, channel: int) -> bool:
        """Whether it is a current of no load or battery, or a voltage that is no supply."""
        if self.quantities[channel] == CURRENT:
            return not (self.is_load(channel) or self.is_battery[channel])
        return bool(self.is_source_voltage[channel])

    def _level(self, channel: int) -> float:
        """Its mean size, in its unit."""
        return float(np.nanmean(np.abs(self.scales[channel].values(self.counts[:, channel]))))

    def is_load(self, channel: int) -> bool:
        """Whether it is a current that has a switch, or never stops as a source's does."""
        own, least = self.of_part(channel), self.lows[channel] - self.zeros[channel]
        is_steady = least > self.spans[channel] / 3 and not own & self.lights
        has_switch = any(self.states[each] for each in own)
        return self.quantities[channel] == CURRENT and bool(has_switch or is_steady)

    def is_mode(self, context: int) -> bool:
        """Whether an unseen state may change how the craft behaves. A flag that has never moved,
        such as an antenna's, may stay at its new value for good, so its name must say so."""
        name = self.scales[context].name
        is_of_part = self.of_part(context)
        has_moved = len(self.states[context]) > 1
        return bool(has_moved or names_a_mode(name) or (is_of_part and names_a_switch(name)))

    def _short_mean(self, channel: int) -> Floats:
        is_read = ~np.isnan(self._inputs[:, channel])
        readings = self._inputs[is_read, channel]
        means = mean_over(SHORT_ROWS, readings - readings.mean()) + readings.mean()
        rows = np.arange(len(is_read))
        since_gap = rows - np.maximum.accumulate(rows * self._has_gap[:, channel])
        is_known = (since_gap >= WARM_UP_ROWS) & ~np.isnan(self.held[:, channel])
        return np.where(is_known, means[(np.cumsum(is_read) - 1).clip(0)], np.nan)

    def values(self, term: Term, rows: Integers) -> Floats:
        """The core starts each run from a fresh state, and takes no mean until it has warmed up."""
        values = self.joined_values(term, rows)
        is_mean = term.other == SHORT_MEAN
        return np.where(self._in_run[rows] < WARM_UP_ROWS, np.nan, values) if is_mean else values

    def joined_values(self, term: Term, rows: Integers) -> Floats:
        """As if the runs were one."""
        if term.other == STEP:
            return np.asarray(self.counts[rows, term.channel] - self.counts[rows - 1, term.channel])
        own = self._mean(term.channel) if term.other == SHORT_MEAN else self.held[:, term.channel]
        values = own[rows] - MID_COUNT
        return values if term.other >= SHORT_MEAN else values * self.values(Term(term.other), rows)

    def meet(self, conditions: Sequence[Condition], rows: Integers) -> NDArray[np.bool_]:
        is_met = np.ones(len(rows), bool)
        for channel, low, high in conditions:
            is_met &= (self.held[rows, channel] >= low) & (self.held[rows, channel] <= high)
        return is_met

    def readings(self, channel: int) -> Integers:
        return np.flatnonzero(~np.isnan(self.counts[:, channel]))

    def _sample(self, channel: int) -> Integers:
        """Some of the rows in which a channel was read, in order of time. If there are enough, they
        are away from edges and have lost no reading."""
        rows, rng = self.readings(channel), np.random.default_rng(0)
        for is_fit in (~self.is_at_edge, self._is_whole):
            if is_fit[rows].sum() >= min(len(rows), SAMPLE_ROWS) / 2:
                rows = rows[is_fit[rows]]
        chosen = [rng.permutation(rows)[:SAMPLE_ROWS]]
        for context, states in enumerate(self.states):
            for state in states:
                own = rows[self.held[rows, context] == state]
                if len(own) * SAMPLE_ROWS < STATE_ROWS * len(rows):
                    chosen.append(rng.permutation(own)[:STATE_ROWS])
        return np.unique(np.concatenate(chosen))
