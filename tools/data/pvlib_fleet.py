"""A fleet of another make than our simulator's, from pvlib's models of the sky and of a module."""

import numpy as np
import pandas as pd
from pvlib import irradiance, location, pvsystem, temperature
from scipy.signal import lfilter
from scipy.special import expit

HEALTHY = "no-fault"
# What is left of the voltage and of the current.
FAULTS = {"two modules shorted": (16 / 18, 1), "string lost": (1, 4 / 5), "inverter off": (1.2, 0)}
MODULES, STRINGS, TILT = 18, 5, 35
SITE = location.Location(48, 0, altitude=300)
# A 60-cell module of about 260 W, in the terms of `pvsystem.calcparams_desoto`.
MODULE = {
    "alpha_sc": 0.004,
    "a_ref": 1.55,
    "I_L_ref": 9.0,
    "I_o_ref": 2.5e-10,
    "R_sh_ref": 350,
    "R_s": 0.33,
}
INVERTER_WATTS = 19_000  # The array gives about 23 kW, so the inverter clips.
WAKING_WATTS = 400
EPISODE_HOURS = 24


def _wander(count: int, rows: float, rng: np.random.Generator) -> np.ndarray:
    keep = np.exp(-1 / rows)
    return np.asarray(lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(count)))


def _operating_point(light: np.ndarray, heat: np.ndarray, left: np.ndarray) -> list[np.ndarray]:
    """At the most power, or as far up the curve as the inverter's limit asks."""
    diode = pvsystem.calcparams_desoto(light.clip(1), heat, **MODULE)
    peak = pvsystem.max_power_point(*diode, method="newton")
    low, high = peak["v_mp"], 1.3 * peak["v_mp"]
    most = INVERTER_WATTS / (MODULES * STRINGS * left.prod(axis=1).clip(0.1))
    for _ in range(10):
        middle = (low + high) / 2
        is_over = middle * pvsystem.i_from_v(middle, *diode) > most
        low, high = np.where(is_over, middle, low), np.where(is_over, high, middle)
    return [MODULES * low * left[:, 0], STRINGS * pvsystem.i_from_v(low, *diode) * left[:, 1]]


def pvlib_fleet(
    devices: int, start: str, days: int, period: int, faulty: float, seed: int
) -> pd.DataFrame:
    """Every other inverter sends nothing at night, and the rest send zeros. All share one sky, and
    a share of their episodes of about a day are `faulty`. `period` is in seconds."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(start, periods=days * 86_400 // period, freq=f"{period}s", tz="UTC")
    sun, count = SITE.get_solarposition(times), len(times)
    sky = SITE.get_clearsky(times, "simplified_solis", solar_position=sun)
    clear = irradiance.get_total_irradiance(
        TILT, 180, sun.apparent_zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi
    ).poa_global.fillna(0)
    clouds = 2 * _wander(count, 50_000 / period, rng) + _wander(count, 900 / period, rng) - 1
    light = clear.to_numpy() * (1 - 0.85 * expit(2 * clouds))
    air = 10 - 10 * np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 15) / 365)
    air = air + 4 * _wander(count, 100_000 / period, rng)
    names, lefts = np.array([HEALTHY, *FAULTS]), np.array([(1, 1), *FAULTS.values()])
    tables = []
    for device in range(devices):
        episode = np.cumsum(rng.random(count) < period / 3600 / EPISODE_HOURS)
        kinds = rng.integers(1, len(names), count) * (rng.random(count) < faulty)
        # A cloud's edge does not reach the sensor and the modules at once.
        own = light * (1 + 0.03 * rng.standard_normal(count))
        heat = temperature.faiman(own, air, np.exp(0.7 + 0.4 * _wander(count, 20, rng)))
        volts, amperes = _operating_point(own, heat, lefts[kinds[episode]])
        is_awake = light * MODULES * STRINGS / 4 > WAKING_WATTS
        asleep = np.nan if device % 2 else 0
        columns = {
            "deviceID": f"inverter {device}",
            "timestamp": times,
            "voltage": np.where(is_awake, volts * rng.normal(1, 0.01), asleep).round(1),
            "current": np.where(is_awake, amperes * rng.normal(1, 0.02), asleep).round(2),
            "temperature": (heat + rng.normal(0, 1) + rng.normal(0, 0.5, count)).round(1),
            "irradiance": (light * rng.normal(1, 0.015) + rng.normal(0, 1, count)).round(),
            "label": names[kinds[episode]],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
