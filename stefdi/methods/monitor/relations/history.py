"""The healthy rows, as the core's relations will see them."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from stefdi.core.engine import MID_COUNT, Counts, Input
from stefdi.core.relation_stage import (
    MAX_STATE,
    SHORT_MEAN,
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
from stefdi.methods.monitor.relations.series import Series, known
from stefdi.support.arrays import Floats, Integers
from stefdi.support.columns import AnyTable, Columns

EDGE_ROWS = 2  # A flag and the currents that it switches may be this many rows apart.
MOST_AT_EDGES = 0.2  # A flag whose edges take more than this share of the rows is taken as it is.
MOST_UNREAD = 0.2  # A channel is of use to others if it is known in all but this share of the rows.
CHARGING_LIKENESS = 0.5  # A battery's voltage correlates at least this well with its current.
# The counts, the held counts and the means each have a cache of channels of this size. A larger one
# reads the history less often, and takes more memory.
REMEMBERED_BYTES = 2**25
_ALL = slice(None)
_Found = TypeVar("_Found")


def remembered(function: Callable[[int], _Found], size: int) -> Callable[[int], _Found]:
    """Cache a function of a channel, within `REMEMBERED_BYTES`. Each result has `size` bytes."""
    return lru_cache(max(REMEMBERED_BYTES // max(size, 1), 1))(function)


def states_of(taken: Integers, scale: Input) -> tuple[int, ...]:
    """The counts that a flag or a mode has `taken` in the history. Any other channel has none."""
    values = scale.values(taken)
    # A current may be a few whole milliamps, and a trip that has never fired has one value.
    is_judged = (len(taken) != 2 and quantity_of(scale) in (CURRENT, VOLTAGE)) or (
        len(taken) == 1 and (quantity_of(scale) or names_a_fault(scale.name))
    )
    is_context = not (scale.unit or is_judged) and np.isin(values, np.arange(MAX_STATE + 1)).all()
    return tuple(map(int, taken)) if is_context else ()


class History:
    """`counts` are below 0 where nothing was read. `spacings` are the usual ticks between readings.

    A reading `is_vouched` if an operator has marked its alarm as false. `inputs` are the
    counts, with any more that may explain other channels but are not learnt themselves.
    `in_run` is each row's number within its run.
    """

    def __init__(
        self,
        counts: Columns,
        scales: Sequence[Input],
        ticks: Floats,
        spacings: Integers,
        is_vouched: AnyTable,
        inputs: Columns,
        in_run: Integers,
    ) -> None:
        self.scales, self.ticks, self.is_vouched, self._in_run = scales, ticks, is_vouched, in_run
        series = Series(inputs, ticks, spacings)
        self._counts: Callable[[int], Counts] = remembered(lambda at: counts[:, at], 2 * len(ticks))
        self._held = remembered(series.held, 2 * len(ticks))
        self._mean = remembered(series.short_mean, 8 * len(ticks))
        taken = [np.flatnonzero(np.bincount(own[own >= 0])) for own in counts.T]
        self.states = [states_of(*each) for each in zip(taken, scales, strict=True)]
        self.quantities = [
            "" if own else quantity_of(s) for s, own in zip(scales, self.states, strict=True)
        ]
        self.parts = parts_of([each.name for each in scales], self.quantities)
        self.lows, highs = np.array([own[[0, -1]] for own in taken], float).T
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
        self.is_at_edge = self._edges(series, spacings)
        self.is_whole = np.ones(len(ticks), bool)  # whether a row has every channel that is of use
        for is_known in (self._held(each) >= 0 for each in range(len(scales))):
            if is_known.mean() >= 1 - MOST_UNREAD:
                self.is_whole &= is_known

    def _edges(self, series: Series, spacings: Integers) -> NDArray[np.bool_]:
        """The rows about each change of a flag or a mode, in which it may be early or late, and a
        load may have its inrush. The core passes over a few such rows, so a fit must too."""
        edges = np.zeros(len(self.ticks), bool)
        for context in (each for each, states in enumerate(self.states) if states):
            changes = np.abs(np.diff(known(series.latest(context)), prepend=np.nan)) > 0
            own = maximum_filter1d(changes, 2 * max(EDGE_ROWS, int(spacings[context])), origin=-1)
            if own.mean() <= MOST_AT_EDGES:
                edges |= own
        return edges

    def _give_supply(self, battery: int) -> None:
        """A battery's voltage may go only by the name of its bus."""
        supplies = np.flatnonzero(self.is_supply).tolist()
        if supplies and battery not in self.parts[supplies]:
            current = pd.Series(self.counts(battery))
            with np.errstate(all="ignore"):
                likeness = np.nan_to_num(
                    [current.corr(pd.Series(self.counts(c))) for c in supplies]
                )
            if likeness.max() > CHARGING_LIKENESS:
                self.parts[supplies[likeness.argmax()]] = battery

    def counts(self, channel: int, rows: Integers | slice = _ALL) -> Floats:
        """A channel's counts in some rows, with NaN where it was not read."""
        return known(self._counts(channel)[rows])

    def held(self, channel: int, rows: Integers | slice = _ALL) -> Floats:
        """Its counts as an input, in which a slow channel's reading stands until it is overdue."""
        return known(self._held(channel)[rows])

    def sizes(self, channel: int, rows: Integers) -> Floats:
        """A channel's counts from its zero."""
        return np.asarray(self.held(channel, rows) - self.zeros[channel])

    def of_part(self, channel: int) -> set[int]:
        """The other channels of its part."""
        return set(np.flatnonzero(self.parts == self.parts[channel]).tolist()) - {channel}

    def is_source(self, channel: int) -> bool:
        """Whether it is a current of no load or battery, or a voltage that is no supply."""
        if self.quantities[channel] == CURRENT:
            return not (self.is_load(channel) or self.is_battery[channel])
        return bool(self.is_source_voltage[channel])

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

    def values(self, term: Term, rows: Integers) -> Floats:
        """The core starts each run from a fresh state, and takes no mean until it has warmed up."""
        values = self.joined_values(term, rows)
        is_mean = term.other == SHORT_MEAN
        return np.where(self._in_run[rows] < WARM_UP_ROWS, np.nan, values) if is_mean else values

    def joined_values(self, term: Term, rows: Integers) -> Floats:
        """As if the runs were one."""
        if term.other == STEP:
            return self.counts(term.channel, rows) - self.counts(term.channel, rows - 1)
        is_mean = term.other == SHORT_MEAN
        values = self._mean(term.channel)[rows] if is_mean else self.held(term.channel, rows)
        values -= MID_COUNT
        return values if term.other >= SHORT_MEAN else values * self.values(Term(term.other), rows)

    def meet(self, conditions: Sequence[Condition], rows: Integers) -> NDArray[np.bool_]:
        is_met = np.ones(len(rows), bool)
        for channel, low, high in conditions:
            held = self._held(channel)[rows]
            is_met &= (held >= max(low, 0)) & (held <= high)
        return is_met

    def readings(self, channel: int) -> Integers:
        return np.flatnonzero(self._counts(channel) >= 0)
