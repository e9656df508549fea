"""Units in headers, and how to convert between them."""

import re
import unicodedata
from typing import NamedTuple

from stefdi.errors import StefdiError


class Unit(NamedTuple):
    """A value in this unit is `value * factor + shift` in the quantity's base unit."""

    quantity: str
    factor: float = 1.0
    shift: float = 0.0


_PREFIXES = {"": 1.0, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6}
_BASES = {"W": "power", "V": "voltage", "A": "current", "s": "time", "W/m2": "irradiance"}
_WORDS = {
    Unit("power"): "watt watts",
    Unit("voltage"): "volt volts",
    Unit("current"): "amp amps ampere amperes",
    Unit("irradiance"): "wm-2 w/sqm",
    Unit("irradiance", 10.0): "mw/cm2",
    Unit("temperature"): "°c oc c degc celsius",
    Unit("temperature", 1.0, -273.15): "k °k kelvin",
    Unit("temperature", 5 / 9, -160 / 9): "°f of f degf fahrenheit",
    Unit("time"): "sec secs second seconds",
    Unit("time", 1e-3): "msec milliseconds",
    Unit("time", 60.0): "min minutes",
    Unit("time", 3600.0): "h hr hours",
    Unit("time", 86400.0): "d days",
}
_BY_WORD = {word: unit for unit, words in _WORDS.items() for word in words.split()}


def _tidy(text: str) -> str:
    """One spelling for ℃ and °C, µ and μ, m² and m^2."""
    return re.sub(r"[\s^·*]", "", unicodedata.normalize("NFKC", text)).replace("−", "-")


def parse_unit(text: str) -> Unit | None:
    """The unit, if it is one that can be converted. Only the m or M of a prefix minds its case."""
    tidy = _tidy(text)
    if tidy.lower() in _BY_WORD:
        return _BY_WORD[tidy.lower()]
    for base, quantity in _BASES.items():
        prefix = tidy[: -len(base)]
        if tidy.lower().endswith(base.lower()) and prefix in _PREFIXES:
            # No telemetry is in megaseconds: this is a header in capitals.
            return Unit(quantity, 1e-3 if (prefix, base) == ("M", "s") else _PREFIXES[prefix])
    return None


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
            "If the header is wrong, give the true unit with --unit NAME=UNIT."
        )
    if same_letters and source != target:
        raise StefdiError(
            f"The column {column!r} is in {found} and {wanted} is wanted: that is either a change "
            "of case or a factor of 1e9. Give the true unit with --unit NAME=UNIT."
        )
    return source.factor / target.factor, (source.shift - target.shift) / target.factor
