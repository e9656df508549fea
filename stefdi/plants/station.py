"""One photovoltaic module of a space station's power system, as averaged state equations.

Two array wings feed the 160 V bus through MPPT converters, and shunt units spill what is spare.
Six batteries in series hold that bus. A converter makes the 120 V bus, which feeds the pointing
motor and, through the secondary system's switch, a DC and an AC load. Every array holds one value
for each instance, so that all are stepped together. Units are SI, and °C.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from stefdi.support.arrays import Floats

STEP = 10e-6
FULL_SUN = 1367.0
BATTERIES = 6
STATES = (
    "u_w1",
    "u_w2",
    "i_tracker1",
    "i_tracker2",
    "i_shunt",
    "u_160",
    "i_bg",
    *(f"u_polarised{n}" for n in range(1, BATTERIES + 1)),
    "i_mbsu",
    "i_integral",
    "u_120",
    "u_secondary",
    "i_ddcu",
    "u_dc",
    "u_ac",
    "i_pmotor",
    "speed",
    "x_diff",
)
SIGNALS = {
    "u_w1": "V",
    "u_w2": "V",
    "i_w1": "A",
    "i_w2": "A",
    "i_pvm": "A",
    "p_diff": "W",
    "u_120": "V",
    "u_160": "V",
    **{f"u_b{n}": "V" for n in range(1, BATTERIES + 1)},
    "i_bg": "A",
    "i_bat": "A",
    "u_bat": "V",
    "u_pmotor": "V",
    "i_pmotor": "A",
    "i_point": "A",
    "x_diff": "deg",
    "i_dc": "A",
    "u_dc": "V",
    "i_ac": "A",
    "u_ac": "V",
}

# A wing at 25 °C in full sun.
WING_CURRENT, WING_VOLTAGE, DIODE_VOLTAGE, WING_LEAK = 80.0, 240.0, 11.0, 1 / 900
WING_FARADS, BUS_FARADS, SECONDARY_FARADS, DC_FARADS = 2e-3, 20e-3, 2e-3, 10e-3
EFFICIENCY = 0.97  # Every converter has this efficiency.
CURRENT_LOOP = 80e-6  # s; every converter's current follows its demand with this lag
TRACKER_GAIN, BUS_GAIN, MBSU_GAIN, MBSU_INTEGRAL, DDCU_GAIN = 2.0, 60.0, 50.0, 4e4, 30.0
SHUNT_FROM = 161.0
MAX_CHARGE, MAX_DISCHARGE, MAX_MBSU, MAX_DDCU = 40.0, 220.0, 200.0, 250.0
BATTERY_OHMS, POLARISING_OHMS, POLARISING_SECONDS = 0.012, 0.008, 0.6e-3
SWITCH_SIEMENS = 25.0
DC_VOLTAGE, AC_PEAK, AC_HERTZ, AC_FILTER = 28.0, 100.0, 400.0, 60e-6
BROWN_OUT = 70.0  # V; under this a converter's demand falls with its supply
MOTOR_OHMS, MOTOR_HENRIES, MOTOR_CONSTANT, INERTIA, FRICTION = 4.0, 0.8e-3, 2.0, 1e-3, 0.3
SUN_RATE = 18.0  # deg/s, with the orbit shortened to 20 s as in the paper
POINTING_GAIN = 900.0  # V/deg


@dataclass(frozen=True)
class Circuit:
    """The parameters: all that a fault changes. Wings and batteries are the first axis."""

    sunlight: Floats
    dc_siemens: Floats
    ac_siemens: Floats
    ac_phase: Floats
    tracked_voltage: Floats  # wings
    tracked_current: Floats
    temperature: Floats
    current_share: Floats  # a share of a sound wing's photocurrent
    series_share: Floats  # a share of the cells in a string
    shorted_strings: Floats  # a share of the strings, which have lost a third of their cells
    leak: Floats  # siemens across the wing
    channel_closed: Floats
    tracker_closed: Floats
    emf: Floats  # batteries
    battery_share: Floats  # the share of a battery's cells that are in its string
    bleed: Floats  # siemens across it
    charger_closed: Floats
    mbsu_closed: Floats
    secondary_closed: Floats
    ddcu_closed: Floats
    dacu_closed: Floats
    motor_closed: Floats
    pointing_bias: Floats

    def switched(self, is_faulty: NDArray[np.bool_], faulty: "Circuit") -> "Circuit":
        pairs = ((f.name, getattr(faulty, f.name), getattr(self, f.name)) for f in fields(self))
        return replace(self, **{name: np.where(is_faulty, new, old) for name, new, old in pairs})


def wing_parameters(sunlight: Floats, temperature: Floats) -> tuple[Floats, Floats, Floats]:
    """A sound wing's photocurrent, open-circuit voltage in full sun, and diode voltage."""
    warming = temperature - 25
    photocurrent = WING_CURRENT * sunlight / FULL_SUN * (1 + 5e-4 * warming)
    return photocurrent, WING_VOLTAGE * (1 - 3e-3 * warming), DIODE_VOLTAGE * (1 + warming / 298)


def _wing_current(voltage: Floats, circuit: Circuit) -> Floats:
    photocurrent, open_voltage, diode_voltage = wing_parameters(
        circuit.sunlight, circuit.temperature
    )

    def diode(series_share: Floats) -> Floats:
        # Past its knee a string's series resistance takes over, and the curve goes on straight.
        excess = (voltage / series_share - open_voltage) / diode_voltage
        return np.asarray(WING_CURRENT * (np.exp(np.minimum(excess, 0)) + np.maximum(excess, 0)))

    drained = (1 - circuit.shorted_strings) * diode(circuit.series_share)
    drained += circuit.shorted_strings * diode(circuit.series_share * 2 / 3)
    sound = photocurrent * circuit.current_share - drained - voltage * circuit.leak
    return np.asarray(circuit.channel_closed * sound)


def _drawn(power: Floats, supply: Floats) -> Floats:
    """The current that a converter takes from `supply` to give `power`."""
    return np.asarray(power / EFFICIENCY / np.maximum(supply, 1))


def solve(state: Floats, circuit: Circuit, time: float) -> tuple[Floats, dict[str, Floats]]:
    """Each state's rate of change, in the order of STATES, and the signals."""
    u_wings, i_trackers, polarised = state[0:2], state[2:4], state[7:13]
    i_shunt, u_160, i_bg = state[4:7]
    i_mbsu, integral, u_120, u_secondary, i_ddcu, u_dc, u_ac, i_motor, speed, x_diff = state[13:]

    i_wings = _wing_current(u_wings, circuit)
    tracking = circuit.tracked_current + TRACKER_GAIN * (u_wings - circuit.tracked_voltage)
    i_pvm = EFFICIENCY * (u_wings * i_trackers).sum(axis=0) / u_160 - i_shunt

    inner = circuit.battery_share * (circuit.emf - polarised - BATTERY_OHMS * i_bg)
    u_batteries = inner / (1 + circuit.bleed * BATTERY_OHMS * circuit.battery_share)
    u_bat = u_batteries.sum(axis=0)
    i_bat = u_bat * i_bg / u_160 * np.where(i_bg > 0, EFFICIENCY, 1 / EFFICIENCY)
    holding = np.clip(BUS_GAIN * (160 - u_160), -MAX_CHARGE, MAX_DISCHARGE)

    # The limit leaks into the integrator, so that it does not wind up.
    demand = MBSU_GAIN * (120 - u_120) + integral
    feeding = np.clip(demand, 0, MAX_MBSU)
    i_secondary = circuit.secondary_closed * SWITCH_SIEMENS * (u_120 - u_secondary)
    supplied = np.clip(u_secondary / BROWN_OUT, 0, 1)
    regulating = np.clip(DDCU_GAIN * (DC_VOLTAGE - u_dc) + circuit.dc_siemens * u_dc, 0, MAX_DDCU)
    i_dc = _drawn(u_dc * i_ddcu, u_secondary)
    wave = AC_PEAK * np.sin(2 * np.pi * AC_HERTZ * time + circuit.ac_phase)
    i_ac = _drawn(circuit.dacu_closed * circuit.ac_siemens * u_ac**2, u_secondary)

    steady = SUN_RATE * (MOTOR_CONSTANT + MOTOR_OHMS * FRICTION / MOTOR_CONSTANT)
    u_motor = np.clip(steady + POINTING_GAIN * (x_diff + circuit.pointing_bias), -u_120, u_120)
    i_point = _drawn(u_motor * i_motor, u_120)
    driving = circuit.motor_closed * (u_motor - MOTOR_CONSTANT * speed)

    rates = [
        (i_wings - i_trackers) / WING_FARADS,
        (circuit.tracker_closed * np.maximum(tracking, 0) - i_trackers) / CURRENT_LOOP,
        (BUS_GAIN * np.maximum(u_160 - SHUNT_FROM, 0) - i_shunt) / CURRENT_LOOP,
        (i_pvm + i_bat - _drawn(u_120 * i_mbsu, u_160)) / BUS_FARADS,
        (circuit.charger_closed * holding - i_bg) / CURRENT_LOOP,
        (POLARISING_OHMS * (i_bg + circuit.bleed * u_batteries) - polarised) / POLARISING_SECONDS,
        (circuit.mbsu_closed * feeding - i_mbsu) / CURRENT_LOOP,
        MBSU_INTEGRAL * (120 - u_120 + (feeding - demand) / MBSU_GAIN),
        (i_mbsu - i_secondary - i_point) / BUS_FARADS,
        (i_secondary - i_dc - i_ac) / SECONDARY_FARADS,
        (circuit.ddcu_closed * supplied**2 * regulating - i_ddcu) / CURRENT_LOOP,
        (i_ddcu - circuit.dc_siemens * u_dc) / DC_FARADS,
        (circuit.dacu_closed * supplied * wave - u_ac) / AC_FILTER,
        (driving - MOTOR_OHMS * i_motor) / MOTOR_HENRIES,
        (MOTOR_CONSTANT * i_motor - FRICTION * speed) / INERTIA,
        SUN_RATE - speed,
    ]
    offered = (circuit.tracked_voltage * circuit.tracked_current).sum(axis=0)
    values = (
        *u_wings,
        *i_wings,
        i_pvm,
        offered - (u_wings * i_wings).sum(axis=0),
        u_120,
        u_160,
        *u_batteries,
        i_bg,
        i_bat,
        u_bat,
        u_motor,
        i_motor,
        i_point,
        x_diff,
        i_dc,
        u_dc,
        i_ac,
        u_ac,
    )
    return np.vstack(rates), dict(zip(SIGNALS, values, strict=True))


def trapezoid_step(state: Floats, rate: Floats, circuit: Circuit, time: float) -> Floats:
    """The state at `time`, from the state and its `rate` a step before.

    The rule is implicit. The fastest time constant is several steps, so iterating it converges.
    """
    after = state + STEP * rate
    for _ in range(50):
        before, after = after, state + STEP / 2 * (rate + solve(after, circuit, time)[0])
        if np.abs(after - before).max() < 1e-3:
            return after
    raise ArithmeticError("The trapezoidal rule did not converge.")
