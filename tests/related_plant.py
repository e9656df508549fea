"""A power system small enough to train on in a moment, whose physics the tests can check."""

from functools import cache

import numpy as np
import pandas as pd

import stefdi

ORBIT, HISTORY_ROWS = 400, 6000
HEATER_OHMS, RADIO_WATTS, AMPS_PER_SUN = 16, 12, 0.0012
HEATER, RADIO, COMPUTER, TOTAL = (
    f"{name}_current [A]" for name in ("heater", "radio", "computer", "bus")
)
PANEL, WING, SUN, VOLTS = (
    "panel_current [A]",
    "wing_current [A]",
    "panel_sun [W/m2]",
    "bus_voltage [V]",
)
THERMISTOR = "board_temperature [degC]"
LOADS = HEATER, RADIO, COMPUTER


def truth(rows, seed=1):
    """The true values, with no total yet. The computer draws more in payload mode."""
    at, rng = np.arange(rows), np.random.default_rng(seed)
    phase = 2 * np.pi * at / ORBIT
    volts = 8 + 0.3 * np.sin(phase - 1)
    is_heating, is_sending = at % 130 < 50, at % 310 < 40
    is_payload = at % 730 > 500
    sun = np.maximum(1300 * np.sin(phase) * (1 + 0.1 * np.sin(at / 900)), 0)
    columns = {
        "time": 10.0 * at,
        "mode": np.where(is_payload, "PAYLOAD", "NOMINAL").astype(object),
        "cmd_heater": is_heating.astype(int),
        "cmd_radio": np.where(is_sending, "ON", "OFF"),
        VOLTS: volts,
        HEATER: is_heating * volts / HEATER_OHMS,
        RADIO: is_sending * RADIO_WATTS / volts,
        COMPUTER: np.where(is_payload, 4, 2) / volts,
        SUN: sun,
        PANEL: AMPS_PER_SUN * sun,
        WING: 2 * AMPS_PER_SUN * sun,
        THERMISTOR: 20 + rng.uniform(-1, 1, rows),
    }
    return pd.DataFrame(columns)


def sensed(table, seed=1):
    """As the sensors report it. Their noise is bounded, so no alarm is a matter of luck."""
    table, rng = (
        table.assign(**{TOTAL: table[list(LOADS)].sum(axis=1)}),
        np.random.default_rng(seed),
    )
    for name, noise in {
        SUN: 2,
        VOLTS: 0.004,
        **dict.fromkeys((*LOADS, TOTAL, PANEL, WING), 0.002),
    }.items():
        table[name] += rng.uniform(-noise, noise, len(table))
    return table


@cache
def history():
    return sensed(truth(HISTORY_ROWS, 0), 0)


@cache
def related_monitor(*relations):
    return stefdi.TelemetryMonitor(relation=relations).fit(history()).model_


def name_of(header):
    return header.partition(" [")[0]


def heater_stuck_on(table, rows):
    table.loc[rows, HEATER] = table[VOLTS] / HEATER_OHMS


def radio_stuck_off(table, rows):
    table.loc[rows, RADIO] = 0.0


def latch_up(table, rows):
    table.loc[rows, COMPUTER] *= 1.15


def leak(table, rows):
    table.loc[rows, RADIO] += 0.08 * (table.cmd_radio == "OFF")


def lost_string(table, rows):
    table.loc[rows, PANEL] *= 2 / 3


def lost_wing_string(table, rows):
    table.loc[rows, WING] *= 0.75


def heater_open(table, rows):
    table.loc[rows, HEATER] = 0.0


def hot_board(table, rows):
    table.loc[rows, THERMISTOR] += 30


def sag(volts):
    """The bus falls, and each load follows it."""

    def fault(table, rows):
        share = 1 - volts / table.loc[rows, VOLTS]
        table.loc[rows, [VOLTS, HEATER]] = table.loc[rows, [VOLTS, HEATER]].mul(share, axis=0)
        table.loc[rows, [RADIO, COMPUTER]] = table.loc[rows, [RADIO, COMPUTER]].div(share, axis=0)

    return fault


CAUSES = {
    heater_stuck_on: HEATER,
    radio_stuck_off: RADIO,
    latch_up: COMPUTER,
    leak: RADIO,
    lost_string: PANEL,
    lost_wing_string: WING,
}


def run_with(*faults, rows=4000):
    """Each of `faults` is one of `CAUSES`, its first row and its last."""
    table = truth(rows)
    for fault, first, last in faults:
        fault(table, slice(first, last))
    return sensed(table)
