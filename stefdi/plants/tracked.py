"""Where a tracker holds a faulty array, tabulated from its circuit so that a fleet is quick."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.ndimage import map_coordinates

from stefdi.plants.array import MODULES, STRINGS, VOLTS, Bridge, Circuit
from stefdi.support.arrays import Floats

IRRADIANCES = np.geomspace(20, 1280, 7)  # W/m²
TEMPERATURES = np.array([-20.0, 30, 80])  # °C
EARTH_OHMS = np.geomspace(1, 100, 9)
ARC_VOLTS = np.linspace(0, 60, 5)
SHADOW_MODULES = np.linspace(0.5, 4.5, 17)

Maker = Callable[[Floats, float, float], Circuit]  # from the light, the temperature and a severity


def maximum_power(circuit: Circuit) -> tuple[float, float]:
    """The volts and amperes of the global maximum, between the points of `VOLTS`."""
    amperes = circuit.currents()[0].sum(axis=0)
    power = amperes * VOLTS
    best = int(np.clip(power.argmax(), 1, len(VOLTS) - 2))
    before, at, after = power[best - 1 : best + 2]
    volts = VOLTS[best] + VOLTS[1] * (after - before) / (2 * (2 * at - before - after) + 1e-12)
    return volts, float(np.interp(volts, VOLTS, amperes))


class Tracked:
    """One kind of fault, at any light, temperature and severity."""

    def __init__(self, make: Maker, severities: Floats | None = None) -> None:
        self._severities = np.zeros(1) if severities is None else severities
        self._table = np.empty((2, len(IRRADIANCES), len(TEMPERATURES), len(self._severities)))
        for light, heat, severity in np.ndindex(self._table.shape[1:]):
            sun = np.full((STRINGS, MODULES), IRRADIANCES[light])
            circuit = make(sun, TEMPERATURES[heat], float(self._severities[severity]))
            volts, amperes = maximum_power(circuit)
            self._table[:, light, heat, severity] = volts, amperes / IRRADIANCES[light]

    def __call__(
        self, irradiance: Floats, temperature: Floats, severity: Floats | float = 0
    ) -> tuple[Floats, Floats]:
        """Volts and amperes, interpolated. The voltage fades out below the table's least light."""
        places = np.broadcast_arrays(
            np.log2(np.maximum(irradiance / IRRADIANCES[0], 1)),
            np.interp(temperature, TEMPERATURES, range(len(TEMPERATURES))),
            np.interp(severity, self._severities, range(len(self._severities))),
        )
        volts, yields = (map_coordinates(t, places, order=1, mode="nearest") for t in self._table)
        return volts * np.minimum(irradiance / IRRADIANCES[0], 1) ** 0.2, yields * irradiance


@cache
def sound() -> Tracked:
    return Tracked(lambda sun, heat, _: Circuit(sun, heat))


@cache
def open_string() -> Tracked:
    return Tracked(lambda sun, heat, _: Circuit(sun, heat, open_string=0))


@cache
def line_to_line(is_across: bool, modules: int, ohms: float) -> Tracked:
    """In even light, only the number of `modules` between the two nodes matters much."""
    bridge = Bridge(0, 1 + modules, int(is_across), 1, ohms)
    return Tracked(lambda sun, heat, _: Circuit(sun, heat, bridge))


@cache
def line_to_ground(node: int) -> Tracked:
    """The negative pole is earthed. The severity is the path's resistance."""
    return Tracked(
        lambda sun, heat, ohms: Circuit(sun, heat, Bridge(0, node, 0, 0, ohms)), EARTH_OHMS
    )


@cache
def series_arc() -> Tracked:
    """The severity is the volts across the arc."""
    return Tracked(lambda sun, heat, volts: Circuit(sun, heat, arc_volts=volts), ARC_VOLTS)


@cache
def shadow(strings: int, light: float) -> Tracked:
    """The severity is how many modules of each of those strings it covers."""

    def shaded(sun: Floats, heat: float, modules: float) -> Circuit:
        sun[:strings] *= 1 - (1 - light) * np.clip(modules - np.arange(MODULES), 0, 1)
        return Circuit(sun, heat)

    return Tracked(shaded, SHADOW_MODULES)
