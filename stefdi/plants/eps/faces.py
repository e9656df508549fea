"""A face of solar cells behind its tracker: its light, its temperature and its operating point."""

from collections.abc import Callable

import numpy as np

from stefdi.plants.cell import ZERO_CELSIUS
from stefdi.plants.eps.craft import CELL
from stefdi.plants.eps.orbit import Geometry, dot
from stefdi.support.arrays import Floats

ALBEDO = 0.3
EARTH_INFRARED = 237.0  # W/m²
STEFAN_BOLTZMANN = 5.670e-8
ABSORBED_SHARE = 0.7  # of the light, what becomes heat
# A face also trades heat with the body, which keeps it from either extreme.
BODY_CELSIUS, BODY_COUPLING = 10.0, 0.35
HALVINGS = 22  # which leaves under a microvolt of a cell's range


def light_and_heat(normal: Floats, geometry: Geometry, earth_view: float) -> tuple[Floats, Floats]:
    """The W/m² on a face with this inertial normal, and the °C that it would settle at."""
    view = earth_view * ((1 - dot(normal, geometry.zenith)) / 2) ** 2
    direct = geometry.sunlit * np.maximum(dot(normal, geometry.sun), 0)
    reflected = ALBEDO * view * np.maximum(dot(geometry.sun, geometry.zenith), 0)
    light = geometry.flux * (direct + reflected)
    heat = ABSORBED_SHARE * light + EARTH_INFRARED * view
    body = STEFAN_BOLTZMANN * (BODY_CELSIUS + ZERO_CELSIUS) ** 4
    kelvin = (((1 - BODY_COUPLING) * heat + BODY_COUPLING * body) / STEFAN_BOLTZMANN) ** 0.25
    return light, kelvin - ZERO_CELSIUS


def _bisect(is_too_low: Callable[[Floats], np.ndarray], low: Floats, high: Floats) -> Floats:
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        goes_up = is_too_low(middle)
        low, high = np.where(goes_up, middle, low), np.where(goes_up, high, middle)
    return (low + high) / 2


class Curves:
    """One cell's I-V curve in each row.

    A point on it is given by the voltage across the junction, from which both the current and the
    voltage at the terminals follow with no equation to solve.
    """

    def __init__(self, light: Floats, celsius: Floats) -> None:
        self._photocurrent, self._saturation, self._diode = CELL.diode_parameters(light, celsius)
        beyond_open = self._diode * np.log1p(self._photocurrent / self._saturation)
        self.open_circuit = _bisect(lambda at: self.current(at) > 0, 0 * light, beyond_open)
        self.peak = _bisect(self._power_rises, 0 * light, self.open_circuit)

    def current(self, junction: Floats) -> Floats:
        diode = self._saturation * np.expm1(junction / self._diode)
        return np.asarray(self._photocurrent - diode - junction / CELL.shunt_resistance)

    def voltage(self, junction: Floats) -> Floats:
        return junction - CELL.series_resistance * self.current(junction)

    def power(self, junction: Floats) -> Floats:
        current = self.current(junction)
        return current * (junction - CELL.series_resistance * current)

    def _power_rises(self, junction: Floats) -> np.ndarray:
        current = self.current(junction)
        conductance = self._saturation / self._diode * np.exp(junction / self._diode)
        conductance += 1 / CELL.shunt_resistance
        return current > conductance * (junction - 2 * CELL.series_resistance * current)

    def backed_off(self, point: Floats, share: Floats) -> Floats:
        """Where a tracker at `point` goes to give only `share` of its power: past the peak."""
        wanted = share * self.power(point)
        beyond_peak = _bisect(lambda at: self.power(at) > wanted, self.peak, self.open_circuit)
        return np.where(share < 1, beyond_peak, point)
