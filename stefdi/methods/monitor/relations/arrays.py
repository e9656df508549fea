"""The relations of a fleet of like solar arrays on the ground.

A search would find much the same terms, but with one tolerance for all light, and with room for a
spacecraft's seasons. That hides a lost string on any cloudy day. Here the physics gives the terms,
and each band of light has its own tolerance, which covers the spread of the devices' gains.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core import monitor_stage as tests
from stefdi.core import relation_stage as core
from stefdi.core.engine import MAX_COUNT, Input
from stefdi.core.relation_stage import Condition, Entry, Term
from stefdi.methods.monitor.relations.history import History
from stefdi.methods.monitor.relations.names import CURRENT, TEMPERATURE, VOLTAGE, quantity_of
from stefdi.methods.monitor.relations.terms import ROWS_A_TERM
from stefdi.methods.monitor.relations.tolerances import Fitted, entry_of, fit_relation, reaches_of
from stefdi.support.arrays import Floats
from stefdi.telemetry.tables.headers import name_key

DAYLIGHT = 50  # W/m²: in less, a sensor's offset and the sun's low angle hide a fault
# The bands part at these W/m². More bands would be closer, but the core starts its short mean anew
# whenever the light crosses from one to another.
CURRENT_CUTS, VOLTAGE_CUTS = (170, 450), (170,)
CLIPPED_CUTS = (250,)  # Clipping takes two of the four bands that a channel can have.
# A tolerance is at least this share of the band's highest readings, since a history of few devices
# does not show how far gains differ. A current has the light sensor's error as well as its own.
CURRENT_SPREAD, VOLTAGE_SPREAD = 0.1, 0.05
UNKNOWN_HEAT = 0.15  # With no thermometer, seasons may move a voltage or a power this much more.
LEAST_NOISE = 1.25  # In tolerances. With less, a device's steady gain would pass for noise.
MARGIN = 0.15  # A tolerance is also this share beyond the history's worst device.
BRIGHTER = 1.15  # In light this far beyond the history's, an inverter may begin to clip.
# An inverter clips if its current for the light is under this share of the usual one, in the
# brightest rows. Cold modules give more power, so it may begin anywhere between these shares of
# the least light that gave as much power as those.
CLIPPED_YIELD, BRIGHTEST_ROWS, CLIPPING_LIGHTS = 0.95, 0.03, (0.85, 1.1)
LEAST_CLIPPED_ROWS = 5
CLIPPED_SPREAD = 1.5  # A clipped band's least tolerance is this many times as wide.
POWER = "power"
_OF_MODULES = re.compile("mod|cell|panel|bom", re.IGNORECASE)


class Array(NamedTuple):
    """Which channel is which."""

    voltage: int | None
    flows: tuple[int, ...]  # They follow the light: its current, its strings' currents, or power.
    light: int
    heat: int | None
    is_power: bool

    @property
    def outputs(self) -> list[int]:
        """Those that get relations, with any voltage first."""
        return [each for each in (self.voltage, *self.flows) if each is not None]

    @property
    def channels(self) -> list[int]:
        return [each for each in (*self.outputs, self.light, self.heat) if each is not None]

    def lacks_heat(self, channel: int) -> bool:
        """Whether this output follows a temperature that is not measured."""
        return self.heat is None and (self.is_power or channel == self.voltage)


def channel_of(quantity: str, channels: Sequence[Input]) -> int | None:
    """The one that has the quantity's own name, or else the only one that measures it."""
    named = [at for at, each in enumerate(channels) if name_key(each.name) == quantity]
    found = named or [at for at, each in enumerate(channels) if quantity_of(each) == quantity]
    if quantity == TEMPERATURE and len(found) > 1:
        found = [at for at in found if _OF_MODULES.search(channels[at].name)][:1]
    return found[0] if len(found) == 1 else None


def _flows_of(quantity: str, channels: Sequence[Input]) -> tuple[int, ...]:
    if (one := channel_of(quantity, channels)) is not None:
        return (one,)
    return tuple(at for at, each in enumerate(channels) if quantity_of(each) == quantity)


def array_of(channels: Sequence[Input]) -> Array | None:
    voltage, light, heat = (
        channel_of(each, channels) for each in (VOLTAGE, "irradiance", TEMPERATURE)
    )
    if light is None:
        return None
    if currents := _flows_of(CURRENT, channels):
        return Array(voltage, currents, light, heat, False)
    # A voltage beside a power alone may well be the grid's.
    powers = _flows_of(POWER, channels)
    return Array(None, powers, light, heat, True) if powers else None


def clipping_lights(array: Array, readings: Floats) -> list[float]:
    """The light from which the inverter may limit the power, and that from which it mostly does.

    `readings` are rows x channels. If they show no limit, the list is empty.
    """
    readings = readings[~np.isnan(readings[:, [*array.outputs, array.light]]).any(axis=1)]
    flow, light = np.abs(readings[:, array.flows]).sum(axis=1), readings[:, array.light]
    if len(light) * BRIGHTEST_ROWS < LEAST_CLIPPED_ROWS:
        return []
    is_brightest = light >= np.quantile(light, 1 - BRIGHTEST_ROWS)
    yields = flow / light
    power = flow if array.voltage is None else flow * np.abs(readings[:, array.voltage])
    if np.median(yields[is_brightest]) >= CLIPPED_YIELD * np.median(yields):
        return []
    onset = np.quantile(light[power >= np.median(power[is_brightest])], BRIGHTEST_ROWS)
    return [float(share * onset) for share in CLIPPING_LIGHTS]


def _bands(history: History, target: int, light: int, cuts: Sequence[int]) -> list[Condition]:
    """A band with too few rows to fit is joined to its neighbour."""
    zero, least = history.zeros[light], int(history.scales[light].counts(DAYLIGHT))
    most = min(zero + BRIGHTER * (history.lows[light] + history.spans[light] - zero), MAX_COUNT)
    seen, edges = history.held(light, history.readings(target)), [least]
    for cut in sorted(cuts):
        if min(((seen >= edges[-1]) & (seen < cut)).sum(), (seen >= cut).sum()) >= 3 * ROWS_A_TERM:
            edges.append(cut)
    return [Condition(light, low, high - 1) for low, high in pairwise([*edges, int(most) + 1])]


def _fit(
    history: History,
    target: int,
    conditions: Sequence[Condition],
    terms: Sequence[Term],
    spread: float,
    slack: float,
) -> Fitted | None:
    """With as many of the terms, in their order, as there are rows for."""
    tried = (
        fit_relation(history, target, conditions, terms[:count], 0, None)
        for count in range(len(terms), 0, -1)
    )
    if (fit := next(filter(None, tried), None)) is None:
        return None
    least = spread * np.quantile(np.abs(history.sizes(target, fit.rows)), 0.99)
    [worst] = reaches_of([core.SHORT_ROWS], fit.residuals)
    tolerance = min(worst + slack * max(MARGIN * worst, least - worst, 1), core.MAX_TOLERANCE)
    # A gain never averages out, so the long mean needs as much room as the short one.
    flags = fit.relation.flags | core.HOLDS_IN_ANY_MODE
    relation = replace(fit.relation, tolerance=tolerance, long_tolerance=tolerance, flags=flags)
    return fit._replace(relation=relation)


def fit_array(
    history: History, array: Array, targets: Collection[int], slacks: Sequence[float]
) -> dict[int, Entry]:
    """A current follows the light, and a power the heat too. The voltage follows the heat, and the
    light by way of a lone current, so that a fault which lowers both is not put down to the light
    sensor."""
    voltage, flows, light, heat, is_power = array
    readings = [scale.values(history.held(at)) for at, scale in enumerate(history.scales)]
    lights, trusted = clipping_lights(array, np.column_stack(readings)), []
    clipping = [int(history.scales[light].counts(each)) for each in lights]
    load = flows[0] if len(flows) == 1 else light
    voltage_terms, flow_terms = [Term(load), Term(load, load)], [Term(light)]
    if heat is not None:
        # The voltage is so nearly linear in the heat that it is trusted as far again each way.
        low, span = int(history.lows[heat]), int(history.spans[heat])
        trusted = [Condition(heat, max(low - span, 0), min(low + 2 * span, MAX_COUNT))]
        voltage_terms.insert(0, Term(heat))
        flow_terms += [Term(heat), Term(light, heat)] * is_power
    recipes: dict[int, tuple[Sequence[int], list[Condition], list[Term], float]] = dict.fromkeys(
        flows, (CURRENT_CUTS, trusted * is_power, flow_terms, CURRENT_SPREAD)
    )
    if voltage is not None:
        recipes[voltage] = VOLTAGE_CUTS, trusted, voltage_terms, VOLTAGE_SPREAD
    entries = {}
    for target in sorted(recipes.keys() & set(targets)):
        cuts, more, terms, spread = recipes[target]
        spread += UNKNOWN_HEAT * array.lacks_heat(target)
        counts = [
            int(history.scales[light].counts(each)) for each in (CLIPPED_CUTS if clipping else cuts)
        ]
        fits = []
        for band in _bands(history, target, light, [*counts, *clipping]):
            is_clipped = bool(clipping) and band.low >= clipping[0]
            # The current hardly moves while it is clipped, so its square cannot be fitted.
            own = terms[:-1] if is_clipped and target == voltage else terms
            least = spread * (CLIPPED_SPREAD if is_clipped else 1)
            if fit := _fit(history, target, [band, *more], own, least, slacks[target]):
                fits.append(fit)
        if fits:
            entries[target] = entry_of(fits, slacks[target])
    return entries


def allow_weather(
    history: History, array: Array, watches: NDArray[Any], entries: list[Entry]
) -> None:
    """Light and heat may be at any level, and so may what their relations explain. Those
    relations have no others to wait for, so a broken one is named at once."""
    levels, blank = [tests.LEVEL, tests.SHORT_MEAN, tests.LONG_MEAN], tests.blank_watches(1)[0]
    for channel in array.channels:
        entry, watch = entries[channel], watches[channel]
        is_explained = bool(entry.relations) and not entry.flags & core.FOLLOWS_OWN_PAST
        if is_explained or channel in (array.light, array.heat):
            watch["tests"][levels], watch["pattern"] = blank["tests"][levels], blank["pattern"]
            if channel != array.heat:
                watch["rest"] = history.zeros[channel]
        if is_explained:
            noise = max(entry.noise, round(LEAST_NOISE * core.RESIDUAL_ONE))
            entries[channel] = entry._replace(noise=noise, novel_low=MAX_COUNT, novel_high=0)
