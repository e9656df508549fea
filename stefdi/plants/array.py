"""A PV array's circuit: strings of modules with bypass diodes, joined with no blocking diode."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stefdi.plants.cell import Cell
from stefdi.support.arrays import Floats

STRINGS = 3
MODULES = 10  # in a string
CELLS = 60  # in a module
# A 255 W silicon module, since the paper's light and temperatures are those on the ground.
SILICON = Cell(
    open_circuit_voltage=0.625,
    short_circuit_current=8.9,
    max_power_voltage=0.51,
    max_power_current=8.35,
    voltage_per_kelvin=-0.002,
    current_per_kelvin=0.0045,
    series_resistance=0.005,
    shunt_resistance=5.0,
    reference_irradiance=1000.0,
    reference_temperature=25.0,
)
BYPASS_DROP = 0.5  # V
BYPASS_RESISTANCE = 0.02  # ohm
# A module's curve is straight lines between these volts. It is all but straight beyond the knee.
MODULE_VOLTS = np.concatenate(
    [[-500, -BYPASS_DROP], np.arange(0, 20, 2), np.arange(20, 46, 0.2), [48, 52, 60, 100, 600]]
)
VOLTS = np.linspace(0, 450, 226)  # the array's voltages at which its circuit is solved
BISECTIONS = 36


class Bridge(NamedTuple):
    """A resistance between two nodes. Node n of a string has n modules below it."""

    string: int
    node: int
    other_string: int
    other_node: int
    ohms: float


class Curve(NamedTuple):
    """The I-V curve of modules in series. The volts rise, and the amperes fall."""

    volts: Floats
    amperes: Floats

    def __call__(self, volts: Floats) -> Floats:
        return np.asarray(np.interp(volts, self.volts, self.amperes))


@lru_cache(64)
def _module_amperes(irradiance: float, temperature: float) -> Floats:
    bypass = np.maximum(-MODULE_VOLTS - BYPASS_DROP, 0) / BYPASS_RESISTANCE
    return SILICON.current(MODULE_VOLTS / CELLS, irradiance, temperature) + bypass


def series(irradiance: Floats, temperature: float) -> Curve:
    """Modules in series, each in its own light: at one current, their voltages add."""
    levels, counts = np.unique(irradiance, return_counts=True)
    curves = [_module_amperes(level, temperature)[::-1] for level in levels.tolist()]
    amperes = np.unique(np.concatenate(curves))[::-1]
    each = [np.interp(amperes, curve, MODULE_VOLTS[::-1]) for curve in curves]
    return Curve(counts @ np.array(each), amperes)


@dataclass(frozen=True)
class Circuit:
    irradiance: Floats  # W/m² on each module: strings x modules, from the negative end
    temperature: float  # °C
    bridge: Bridge | None = None
    open_string: int | None = None
    arc_volts: float = 0  # across an arc in series with the first string

    def _part(self, string: int, modules: slice | list[int]) -> Curve:
        return series(self.irradiance[string, modules], self.temperature)

    def _within(self, bridge: Bridge) -> Floats:
        low, high = sorted((bridge.node, bridge.other_node))
        inside = self._part(bridge.string, slice(low, high))
        outside = self._part(bridge.string, [*range(low), *range(high, MODULES)])
        across = _root(lambda u: u - bridge.ohms * (inside(u) - outside(VOLTS - u)))
        return outside(VOLTS - across)

    def _across(self, bridge: Bridge) -> Floats:
        """The two strings' currents: ends x strings x volts."""
        below, above, other_below, other_above = (
            self._part(string, modules)
            for string, node in (bridge[:2], bridge[2:4])
            for modules in (slice(node), slice(node, None))
        )

        def currents(node_volts: Floats) -> Floats:
            top, bottom = above(VOLTS - node_volts), below(node_volts)
            other = node_volts - bridge.ohms * (bottom - top)
            return np.array([[top, other_above(VOLTS - other)], [bottom, other_below(other)]])

        def unbalance(node_volts: Floats) -> Floats:
            tops, bottoms = currents(node_volts).sum(axis=1)
            return np.asarray(tops - bottoms)

        return currents(_root(unbalance))

    def sound_currents(self) -> Floats:
        """The `currents` before the fault."""
        sound = [self._part(string, slice(None))(VOLTS) for string in range(len(self.irradiance))]
        return np.array([sound, sound])

    def currents(self, sound: Floats | None = None) -> Floats:
        """Amperes at the positive and the negative end of each string: 2 x strings x `VOLTS`."""
        amperes = self.sound_currents() if sound is None else sound.copy()
        if (bridge := self.bridge) is not None:
            if bridge.string == bridge.other_string:
                amperes[:, bridge.string] = self._within(bridge)
            else:
                amperes[:, [bridge.string, bridge.other_string]] = self._across(bridge)
        if self.arc_volts:
            # It goes out rather than conduct backwards.
            amperes[:, 0] = np.maximum(self._part(0, slice(None))(VOLTS + self.arc_volts), 0)
        if self.open_string is not None:
            amperes[:, self.open_string] = 0
        return amperes


def _root(rising: Callable[[Floats], Floats]) -> Floats:
    """For each of `VOLTS`, the voltage inside the array at which `rising` is 0.

    Bisection, since bypass diodes put corners in the curves on which Newton's method can cycle.
    """
    step = VOLTS / 2 + 50
    guess = VOLTS / 2
    for _ in range(BISECTIONS):
        step = step / 2
        guess = guess - np.copysign(step, rising(guess))
    return guess
