"""The true state of a craft's power system, a day at a time."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from stefdi.plants.eps.bus import ALL_LOADS, NO_LOADS, Bus, Demand, Drive, Response
from stefdi.plants.eps.chance import HOUR, STEP, YEAR, seconds_of, wander
from stefdi.plants.eps.craft import CELL, Craft, Face, Load
from stefdi.plants.eps.faces import BODY_CELSIUS, Curves, light_and_heat
from stefdi.plants.eps.faults import Fault, severity
from stefdi.plants.eps.operations import plan_day
from stefdi.plants.eps.orbit import Geometry
from stefdi.support.arrays import Floats

# Each signal is named by its unit and its quantity, such as ("heater", "current").
Signals = dict[tuple[str, str], Floats]
BODY_WANDER_KELVIN = 1.0


class _Source(NamedTuple):
    """A face through a day, before the bus says how much of its power it takes."""

    light: Floats
    celsius: Floats
    curves: Curves
    point: Floats  # where its tracker holds it
    strings: Floats


class Mission:
    """Call `day` for one day after another. The first is best thrown away, while it settles."""

    def __init__(self, craft: Craft, fault: Fault | None = None) -> None:
        self._craft, self._fault = craft, fault
        self._bus = Bus(craft.battery)
        self._face_celsius = dict.fromkeys(craft.faces, BODY_CELSIUS)

    def day(self, day: int) -> Signals:
        craft = self._craft
        geometry = craft.orbit.geometry(seconds_of(day))
        plan = plan_day(craft, day, geometry)
        sources = {face: self._source(face, day, geometry, plan.attitude) for face in craft.faces}
        demands = {
            load: self._demand(load, day, plan.commands.get(load.name, 1)) for load in craft.loads
        }
        bus = self._bus.run(self._drive(day, geometry, sources, demands))
        has_feed = bus.powered == ALL_LOADS

        signals: Signals = {
            ("craft", "mode"): plan.mode,
            ("craft", "eclipse"): (geometry.sunlit < 0.5).astype(float),
            **{(name, "command"): planned * has_feed for name, planned in plan.commands.items()},
            **_battery_signals(bus),
        }
        for face, (light, celsius, curves, point, strings) in sources.items():
            point = curves.backed_off(point, bus.taken_share)
            signals[face.name, "voltage"] = face.cells * curves.voltage(point)
            signals[face.name, "current"] = strings * curves.current(point)
            signals[face.name, "temperature"], signals[face.name, "light"] = celsius, light
        for load, (watts, siemens) in demands.items():
            is_fed = has_feed if load.is_switched else bus.powered != NO_LOADS
            signals[load.name, "current"] = is_fed * (watts / bus.volts + siemens * bus.volts)
        signals["bus", "current"] = sum(
            (signals[load.name, "current"] for load in craft.loads), bus.heater_amperes
        )
        return signals

    def _severity(self, kind: str, unit: str, day: int) -> Floats:
        return severity(self._fault, kind, unit, seconds_of(day))

    def _source(self, face: Face, day: int, geometry: Geometry, attitude: Rotation) -> _Source:
        is_stowed = self._severity("wing-stowed", face.name, day)[:, None] > 0
        normal = attitude.apply(np.where(is_stowed, face.stowed_normal or face.normal, face.normal))
        light, settled = light_and_heat(normal, geometry, self._craft.orbit.earth_view)
        keep = np.exp(-STEP / face.thermal_seconds)
        celsius, _ = lfilter([1 - keep], [1, -keep], settled, zi=[keep * self._face_celsius[face]])
        self._face_celsius[face] = celsius[-1]

        aged = (1 - self._craft.ageing.cell_current) ** (seconds_of(day) / YEAR)
        curves = Curves(light * face.gain * aged, celsius)
        held = CELL.max_power_voltage * self._severity("tracker-stuck", face.name, day)
        point = np.where(held > 0, np.minimum(held, curves.open_circuit), curves.peak)
        point = np.where(self._severity("tracker-dead", face.name, day), curves.open_circuit, point)
        strings = face.strings - self._severity("lost-string", face.name, day)
        return _Source(light, celsius, curves, point, strings)

    def _demand(self, load: Load, day: int, command: Floats | int) -> Demand:
        stuck_on, stuck_off, leak, latch_up = (
            self._severity(kind, load.name, day)
            for kind in ("switch-stuck-on", "switch-stuck-off", "leak", "latch-up")
        )
        is_on = np.maximum(command, stuck_on) * (1 - stuck_off)
        varied = 1 + load.variation * wander(self._craft.seed, f"power of {load.name}", day, 120)
        leak_siemens = leak * load.watts / self._craft.battery.nominal_volts**2
        return Demand(is_on * load.watts * (varied + latch_up), (1 - is_on) * leak_siemens)

    def _drive(
        self,
        day: int,
        geometry: Geometry,
        sources: dict[Face, _Source],
        demands: dict[Load, Demand],
    ) -> Drive:
        craft, battery, years = self._craft, self._craft.battery, seconds_of(day) / YEAR
        watts = [
            face.cells * source.strings * source.curves.power(source.point)
            for face, source in sources.items()
        ]
        surrounding = np.interp(
            geometry.sunlit, (0, 1), (battery.dark_celsius, battery.sunlit_celsius)
        ) + BODY_WANDER_KELVIN * wander(craft.seed, "body temperature", day, 2 * HOUR)
        capacity_lost = self._severity("battery-capacity", "battery", day)
        resistance_gained = self._severity("battery-resistance", "battery", day)
        return Drive(
            available_watts=craft.tracker_efficiency * np.maximum(np.sum(watts, axis=0), 0),
            planned=Demand(*np.sum(list(demands.values()), axis=0)),
            essential_watts=np.sum(
                [own.watts for load, own in demands.items() if not load.is_switched], axis=0
            ),
            surrounding_celsius=surrounding,
            capacity_share=(1 - craft.ageing.capacity) ** years * (1 - capacity_lost),
            resistance_share=(1 + craft.ageing.resistance * years) * (1 + resistance_gained),
            heater_stuck_on=self._severity("heater-stuck-on", "heater", day),
            heater_stuck_off=self._severity("heater-stuck-off", "heater", day),
        )


def _battery_signals(bus: Response) -> Signals:
    return {
        ("battery", "voltage"): bus.volts,
        ("battery", "current"): bus.amperes,
        ("battery", "temperature"): bus.celsius,
        ("battery", "gauge"): 100 * bus.gauge,
        ("battery", "true charge"): 100 * bus.charge,
        ("bus", "voltage"): bus.volts,
        ("heater", "command"): bus.heater_command,
        ("heater", "current"): bus.heater_amperes,
    }
