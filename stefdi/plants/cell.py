"""The one-diode model of a solar cell."""

from dataclasses import dataclass, fields
from functools import cached_property
from math import isfinite

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import wrightomega

from stefdi.errors import StefdiError, require
from stefdi.support.arrays import Floats

ZERO_CELSIUS = 273.15


@dataclass(frozen=True)
class Cell:
    """A cell's data sheet. The defaults are the triple-junction TJ 3G28C.

    Parameters
    ----------
    open_circuit_voltage, max_power_voltage : float
        At the reference irradiance and temperature. [V]
    short_circuit_current, max_power_current : float
        Likewise. [A]
    voltage_per_kelvin : float
        Of the open-circuit voltage. [V/K]
    current_per_kelvin : float
        Of the short-circuit current. [A/K]
    series_resistance, shunt_resistance : float
        Of the one-diode model. [Ω]
    reference_irradiance : float
        Of the data sheet. [W/m²]
    reference_temperature : float
        Of the data sheet. [°C]

    Examples
    --------
    >>> round(Cell().reference_diode_voltage, 4)
    0.0798
    """

    open_circuit_voltage: float = 2.667
    short_circuit_current: float = 0.506
    max_power_voltage: float = 2.37
    max_power_current: float = 0.487
    voltage_per_kelvin: float = -0.006
    current_per_kelvin: float = 0.00032
    series_resistance: float = 0.005
    shunt_resistance: float = 360.0
    reference_irradiance: float = 1367.0
    reference_temperature: float = 28.0

    def __post_init__(self) -> None:
        signed = ("voltage_per_kelvin", "current_per_kelvin", "reference_temperature")
        for field in fields(self):
            value = getattr(self, field.name)
            is_number = isinstance(value, int | float) and isfinite(value)
            require(is_number, f"The cell's {field.name} must be a number, not {value!r}.")
            require(field.name in signed or value > 0, f"The cell's {field.name} must be above 0.")
        require(
            self.max_power_voltage < self.open_circuit_voltage
            and self.max_power_current < self.short_circuit_current,
            "The cell's maximum power point must lie below its open-circuit voltage "
            "and its short-circuit current.",
        )

    @cached_property
    def reference_diode_voltage(self) -> float:
        """The n·k·T/q, in volts, that puts the curve through the maximum power point."""
        junction = self.max_power_voltage + self.max_power_current * self.series_resistance
        open_voltage = self.open_circuit_voltage
        open_diode = self.short_circuit_current - open_voltage / self.shunt_resistance
        diode = (
            self.short_circuit_current - self.max_power_current - junction / self.shunt_resistance
        )

        def miss(diode_voltage: float) -> float:
            ratio = np.expm1(junction / diode_voltage) / np.expm1(open_voltage / diode_voltage)
            return float(open_diode * ratio - diode)

        try:
            return float(brentq(miss, open_voltage / 500, open_voltage))
        except ValueError:
            raise StefdiError(
                "No one-diode curve passes through this cell's maximum power point. "
                "Check its series_resistance and shunt_resistance."
            ) from None

    def diode_parameters(
        self, irradiance: ArrayLike, temperature: ArrayLike
    ) -> tuple[Floats, Floats, Floats]:
        """The terms of the one-diode equation that the conditions move.

        Parameters
        ----------
        irradiance : array_like
            In the plane of the cell. [W/m²]
        temperature : array_like
            Of the cell. [°C]

        Returns
        -------
        tuple of numpy.ndarray
            The photocurrent Iph [A], the saturation current I0 [A] and the diode voltage a [V].

        Examples
        --------
        >>> round(float(Cell().diode_parameters(683.5, 28)[0]), 3)
        0.253
        """
        celsius = np.asarray(temperature, float)
        warming = celsius - self.reference_temperature
        open_voltage = self.open_circuit_voltage + self.voltage_per_kelvin * warming
        full_sun = self.short_circuit_current + self.current_per_kelvin * warming
        open_diode = full_sun - open_voltage / self.shunt_resistance
        require(
            np.all(open_voltage > 0) and np.all(open_diode > 0),
            "The cell's temperature coefficients leave it no voltage or current at this "
            "temperature.",
        )
        diode_voltage = self.reference_diode_voltage * (
            (celsius + ZERO_CELSIUS) / (self.reference_temperature + ZERO_CELSIUS)
        )
        photocurrent = full_sun * np.asarray(irradiance, float) / self.reference_irradiance
        return photocurrent, open_diode / np.expm1(open_voltage / diode_voltage), diode_voltage

    def current(self, voltage: ArrayLike, irradiance: ArrayLike, temperature: ArrayLike) -> Floats:
        """The I that solves I = Iph - I0·(exp((V + I·Rs)/a) - 1) - (V + I·Rs)/Rsh.

        Parameters
        ----------
        voltage : array_like
            Across the cell. [V]
        irradiance : array_like
            In the plane of the cell. [W/m²]
        temperature : array_like
            Of the cell. [°C]

        Returns
        -------
        numpy.ndarray
            Negative where the cell is driven past its open-circuit voltage. [A]

        Examples
        --------
        >>> round(float(Cell().current(0.0, 1367.0, 28.0)), 3)
        0.506
        """
        photocurrent, saturation, diode_voltage = self.diode_parameters(irradiance, temperature)
        volts = np.asarray(voltage, float)
        series = self.series_resistance
        leak = 1 + series / self.shunt_resistance
        source = photocurrent + saturation
        # Wright's omega is Lambert's W of an exponential, without that exponential's overflow.
        scale = diode_voltage * leak
        omega = wrightomega(np.log(series * saturation / scale) + (series * source + volts) / scale)
        return np.asarray(
            (source - volts / self.shunt_resistance) / leak - diode_voltage / series * omega
        )
