"""The battery and the unregulated bus across it, a row at a time."""

from bisect import bisect_right
from math import exp, inf, sqrt
from typing import NamedTuple

import numpy as np

from stefdi.plants.cell import ZERO_CELSIUS
from stefdi.plants.eps.chance import HOUR, STEP
from stefdi.plants.eps.craft import Battery
from stefdi.support.arrays import Floats

# A lithium-ion cell's voltage at rest, against its share of full charge.
CHARGES = (0, 0.05, 0.15, 0.4, 0.6, 0.8, 1)
REST_VOLTS = (3.0, 3.4, 3.6, 3.75, 3.85, 4.0, 4.15)
FULL_VOLTS = REST_VOLTS[-1]
MOST_CHARGE_RATE = 0.5  # of the capacity, each hour
ACTIVATION_KELVIN = 2400.0  # the resistance is about 1.8 times as high at 0 °C as at 20 °C
REFERENCE_KELVIN = ZERO_CELSIUS + 20
# How much of the craft has power. Its protection opens the feed of the switched loads, even of one
# that is stuck on, and in the last resort that of every load.
NO_LOADS, ESSENTIAL_LOADS, ALL_LOADS = range(3)
# By what has power: the charge under which it loses that, and the charge at which it gets it back.
SHED_CHARGES = (-inf, 0.03, 0.2)
RESUME_CHARGES = (-inf, 0.1, 0.45)
CUT_OFF_VOLTS = 3.0  # A load that would pull a cell under this is shed too.
# The gauge counts charge through a shunt of its own. Near full, where the charging current is
# small, it trusts the voltage.
GAUGE_TRIM_RATE, GAUGE_TRIM_SECONDS = 0.1, 600


class Demand(NamedTuple):
    """What the loads take in each row: constant power, and leaks."""

    watts: Floats
    siemens: Floats


class Drive(NamedTuple):
    """What acts on the bus in each row."""

    available_watts: Floats
    planned: Demand
    essential_watts: Floats  # of the loads that are always on
    surrounding_celsius: Floats
    capacity_share: Floats
    resistance_share: Floats
    heater_stuck_on: Floats
    heater_stuck_off: Floats


class Response(NamedTuple):
    volts: Floats
    amperes: Floats  # into the battery
    taken_share: Floats  # of the power that the faces could give
    charge: Floats
    gauge: Floats
    celsius: Floats
    heater_command: Floats
    heater_amperes: Floats
    powered: Floats  # NO_LOADS, ESSENTIAL_LOADS or ALL_LOADS


def rest_volts(charge: float) -> float:
    above = min(max(bisect_right(CHARGES, charge), 1), len(CHARGES) - 1)
    share = (charge - CHARGES[above - 1]) / (CHARGES[above] - CHARGES[above - 1])
    return REST_VOLTS[above - 1] + share * (REST_VOLTS[above] - REST_VOLTS[above - 1])


def balanced_volts(source: float, ohms: float, watts: float, siemens: float) -> float:
    """The V at which watts / V - siemens * V = (V - source) / ohms, or 0 if the bus collapses."""
    leading = 1 + siemens * ohms
    discriminant = source**2 + 4 * leading * ohms * watts
    return (source + sqrt(discriminant)) / (2 * leading) if discriminant >= 0 else 0


class Bus:
    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._charge = self._gauge = 0.9
        self._relaxation_volts = 0.0
        self._celsius = battery.heater_off_celsius
        self._wants_heat, self._powered = False, ALL_LOADS

    def run(self, drive: Drive) -> Response:
        columns = (drive.available_watts, *drive.planned, *drive[2:])
        rows = [self._step(*row) for row in np.column_stack(columns).tolist()]
        return Response(*np.array(rows).T)

    def _step(
        self,
        available: float,
        planned_watts: float,
        planned_siemens: float,
        essential_watts: float,
        surrounding: float,
        capacity_share: float,
        resistance_share: float,
        heater_stuck_on: float,
        heater_stuck_off: float,
    ) -> tuple[float, ...]:
        battery, charge, celsius = self._battery, self._charge, self._celsius
        self._wants_heat = celsius < (
            battery.heater_off_celsius if self._wants_heat else battery.heater_on_celsius
        )
        heats = bool(heater_stuck_on) or (self._wants_heat and not heater_stuck_off)
        cold = exp(ACTIVATION_KELVIN * (1 / (celsius + ZERO_CELSIUS) - 1 / REFERENCE_KELVIN))
        ohms = battery.ohms * resistance_share * cold
        source = battery.cells * rest_volts(charge) + self._relaxation_volts

        heater_siemens = heats / battery.heater_ohms
        for powered, watts, siemens in (
            (ALL_LOADS, planned_watts, planned_siemens + heater_siemens),
            (ESSENTIAL_LOADS, essential_watts, heater_siemens),
            (NO_LOADS, 0, 0),
        ):
            volts = balanced_volts(source, ohms, available - watts, siemens)
            least_charge = (SHED_CHARGES if self._powered >= powered else RESUME_CHARGES)[powered]
            if charge >= least_charge and volts >= battery.cells * CUT_OFF_VOLTS:
                break
        self._powered, heats = powered, heats and powered != NO_LOADS

        ceiling = min(
            battery.cells * FULL_VOLTS, source + ohms * MOST_CHARGE_RATE * battery.ampere_hours
        )
        taken = 1.0
        is_limited = volts > ceiling and available > 0
        if is_limited:
            volts = ceiling
            taken = max(watts + volts * (siemens * volts + (volts - source) / ohms), 0) / available
        amperes = (volts - source) / ohms
        row = (volts, amperes, taken, charge, self._gauge, celsius)

        nominal_step = amperes * STEP / HOUR / battery.ampere_hours
        self._charge = charge + nominal_step / capacity_share
        self._gauge += nominal_step
        if is_limited and amperes < GAUGE_TRIM_RATE * battery.ampere_hours:
            self._gauge += (charge - self._gauge) * STEP / GAUGE_TRIM_SECONDS
        relaxed = amperes * battery.relaxation_ohms * resistance_share * cold
        self._relaxation_volts += (
            (relaxed - self._relaxation_volts) * STEP / battery.relaxation_seconds
        )
        settled = surrounding + heats * battery.heater_kelvin * (volts / battery.nominal_volts) ** 2
        self._celsius += (settled - celsius) * STEP / battery.thermal_seconds
        command = self._wants_heat and powered != NO_LOADS
        return (*row, command, heats * volts / battery.heater_ohms, powered)
