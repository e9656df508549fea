"""Units in headers, and how to convert between them."""

import re
import unicodedata
from collections.abc import Sequence
from shlex import quote
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.errors import StefdiError


class Unit(NamedTuple):
    """A value in this unit is `value * factor + shift` in the quantity's base unit."""

    quantity: str
    factor: float = 1.0
    shift: float = 0.0


_PREFIXES = {
    "": 1.0,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "μ": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
}
_BASES = {
    "W": "power",
    "V": "voltage",
    "A": "current",
    "s": "time",
    "W/m2": "irradiance",
    "Ah": "charge",
    "Wh": "energy",
    "Ω": "resistance",
    "ohm": "resistance",
    "Hz": "frequency",
}
_WORDS = {
    ("W", Unit("power")): "watt watts",
    ("V", Unit("voltage")): "volt volts vdc voltdc",
    ("mV", Unit("voltage", 1e-3)): "millivolt millivolts mvolts",
    ("A", Unit("current")): "amp amps ampere amperes ampdc",
    ("mA", Unit("current", 1e-3)): "milliamp milliamps mamps",
    ("Ω", Unit("resistance")): "ohms",
    ("W/m²", Unit("irradiance")): "wm-2 w/sqm",
    ("mW/cm²", Unit("irradiance", 10.0)): "mw/cm2",
    ("°C", Unit("temperature")): "°c oc c degc celsius",
    ("K", Unit("temperature", 1.0, -273.15)): "k °k kelvin",
    ("°F", Unit("temperature", 5 / 9, -160 / 9)): "°f of f degf fahrenheit",
    ("s", Unit("time")): "sec secs second seconds",
    ("ms", Unit("time", 1e-3)): "msec millisec millis millisecond milliseconds",
    ("µs", Unit("time", 1e-6)): "us usec μsec microsec micros microsecond microseconds",
    ("ns", Unit("time", 1e-9)): "ns nsec nanosec nanos nanosecond nanoseconds",
    ("min", Unit("time", 60.0)): "min mins minute minutes",
    ("h", Unit("time", 3600.0)): "h hr hrs hour hours",
    ("d", Unit("time", 86400.0)): "d day days",
}
_BY_WORD = {word: unit for (_, unit), words in _WORDS.items() for word in words.split()}
_SYMBOLS = {word: sign for (sign, _), words in _WORDS.items() for word in words.split() if word[2:]}
# Known to be units, though never converted. The first kind take a prefix.
_UNCONVERTED = re.compile(
    r"[pnuμmkg]?(?:[mgnjlt]|pa|bar|va|var|varh|rad|gy|sv|ev|wb|mol|b|bps|sps|sa|torr|lx|f|h|vpp|"
    r"vrms|arms|vac|vp|gauss|hz|nm|wh|w)|%\w*|‰|°|deg\w*|db\w{0,3}|rpm|rps|dps|psi[ag]?|atm|pp[mbt]|"
    r"cm|hpa|[mck]?m[23]|"
    r"p\.?u\.?|a\.?u\.?|arb\.?|raw|hex|dec|adc|adu|dn|lsb|counts?|cnts?|bits?|bytes?|ticks?|"
    r"samples?|cycles?|percent|pct|ratio|bool|rh|lux|lm|cd|mph|kph|kmh|kts?|knots?|ft|in|inch|mi|"
    r"lbs?|lbf|hp|inhg|mmhg|sccm|slm|[lg]pm|cfm|suns?|meters?|metres?|arcsec|amp-hr|watt-hr|"
    r"utc|gmt|unix|epoch|none|unitless"
)
_QUANTITY_NAMES = {
    "temperature": r"temp(?!s$|o$)\w*|tc|therm\w*",
    "voltage": r"volt\w*|[uv]|v(?:bat+|bus|cell|in|out|oc|dc|ac|cc|dd|[gd]s|ref|set|src|source)|"
    r"potential|bias|spannung|tension",
    "current": r"curr\w*|amps?|i|i(?:bat+|bus|cell|in|out|sc|dc|ac|set)|strom|courant",
    "power": r"power|pwr|p|watts?",
    "irradiance": r"irr\w*|poa|ghi",
    "charge": r"charge|coulombs?|cap|capacity|q",
    "energy": r"energy",
    "resistance": r"resist\w*|impedance",
    "frequency": r"freq\w*",
    "other": r"soc|soh|angle|phase|theta|azimuth|elevation|"
    r"pos|position|speed|pressure|distance|odo\w*|level|dose|wavelength|"
    r"setpoint|sweep|ramp|duty|load|alt\w*|depth|adc|dac|ch|channel|signal",
}


def _tidy(text: str) -> str:
    """One spelling for ℃ and °C, µ and μ, m² and m^2."""
    return re.sub(r"[\s^·*]", "", unicodedata.normalize("NFKC", text)).replace("−", "-")


def parse_unit(text: str) -> Unit | None:
    """The unit, if it is one that can be converted. Only the m or M of a prefix minds its case."""
    tidy = _tidy(text.partition(" since ")[0])
    if tidy.lower() in _BY_WORD:
        return _BY_WORD[tidy.lower()]
    for base, quantity in _BASES.items():
        prefix = tidy[: -len(base)]
        if tidy.lower().endswith(base.lower()) and prefix in _PREFIXES:
            # No telemetry is in megaseconds: this is a header in capitals.
            return Unit(quantity, 1e-3 if (prefix, base) == ("M", "s") else _PREFIXES[prefix])
    return None


def is_unit(text: str) -> bool:
    """Whether this is a unit of any kind, or a product or ratio of some: `mA.h`, `rad/s`."""
    # A power is negative or under a stroke, unlike the number in CH1 or V2.
    parts = re.split(r"[/.]", re.sub(r"-[1-4]\b|(/[^\W\d]+)[2-4]\b", r"\1", _tidy(text)))
    return (
        parse_unit(text) is not None
        or bool(_UNCONVERTED.fullmatch(_tidy(text).lower()))
        or all(parse_unit(part) or _UNCONVERTED.fullmatch(part.lower()) for part in parts)
    )


def symbol(text: str) -> str:
    """`Volts` as V."""
    return _SYMBOLS.get(_tidy(text).lower(), text)


def words_of(name: str) -> list[str]:
    """In lower case: `busVoltage_2` has bus and voltage."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+|#", spaced.lower())


def quantity_named(name: str) -> str | None:
    """What a column's name says that it measures. The last such word decides."""
    if re.fullmatch(r"channel_\d+", name):
        return None  # a column with no name
    for word in reversed(words_of(name)):
        for quantity, pattern in _QUANTITY_NAMES.items():
            if re.fullmatch(pattern, word):
                return quantity
    return "temperature" if re.fullmatch(r"T(?:[\d_ ].*)?", name) else None


def conversion(column: str, found: str, wanted: str) -> tuple[float, float]:
    """The factor and shift from the unit `found` to the unit `wanted`. A missing unit agrees."""
    if not found or not wanted or _tidy(found) == _tidy(wanted):
        return 1.0, 0.0
    source, target = parse_unit(found), parse_unit(wanted)
    same_letters = _tidy(found).casefold() == _tidy(wanted).casefold()
    if source is None and target is None and same_letters:
        return 1.0, 0.0
    if source is None or target is None or source.quantity != target.quantity:
        raise StefdiError(
            f"The column {column!r} is in {found}, which cannot be converted to {wanted}. "
            "If the header is wrong, give the true unit, as in "
            f"--unit {quote(f'{column}={wanted}')}."
        )
    if same_letters and source != target:
        raise StefdiError(
            f"The column {column!r} is in {found} and {wanted} is wanted: that is either a change "
            "of case or a factor of 1e9. Give the true unit with --unit NAME=UNIT."
        )
    return source.factor / target.factor, (source.shift - target.shift) / target.factor


def in_one_unit(
    values: NDArray[np.float64], codes: NDArray[Any], units: Sequence[str], column: str, wanted: str
) -> NDArray[np.float64]:
    """Values that each have their own unit, `units[code]`, or none where the code is -1."""
    factors = np.tile([1.0, 0.0], (len(units) + 1, 1))
    for code in np.unique(codes[codes >= 0]):
        try:
            factors[code] = conversion(column, units[code], wanted)
        except StefdiError:
            raise StefdiError(
                f"{column!r} is in {wanted} in some rows, and in {units[code]} in others. Save "
                "each quantity in a column of its own."
            ) from None
    return np.asarray(values * factors[codes, 0] + factors[codes, 1])
