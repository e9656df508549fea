"""What the channels' headers hint at: the quantity of each, and which belong to one part.

These are only preferences. Relations are found without them, but less often the physical ones.
"""

import re
from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from stefdi.core.engine import Input
from stefdi.support.arrays import Integers

VOLTAGE, CURRENT, TEMPERATURE = "V", "A", "degC"
_WORDS = {
    VOLTAGE: {"v", "u", "volt", "volts", "voltage", "vbat", "vbatt", "vbus"},
    CURRENT: {"i", "amp", "amps", "cur", "curr", "current", "ibat", "ibatt", "ibus"},
    TEMPERATURE: {"t", "temp", "temperature"},
}


def _words(name: str) -> set[str]:
    return set(
        re.findall(r"[^\W_]+|[+-](?=[xyz]\b)", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    )


def quantity_of(channel: Input) -> str:
    """Its unit without a prefix. With no unit, the one that its name implies, or else nothing."""
    if channel.unit:
        unit = re.sub(r"^[kmuµ](?=[VA]$)", "", channel.unit)
        return TEMPERATURE if unit in ("°C", "C", "K", "°F", "degF") else unit
    words = _words(channel.name)
    return next((unit for unit, own in _WORDS.items() if words & own), "")


def parts_of(channels: Sequence[Input]) -> Integers:
    """A number for each channel, which `heater_current` and `cmd_heater` would share.

    Two channels are of one part if they are of different quantities, and one word is all that
    tells their names apart.
    """
    named = [(_words(channel.name), quantity_of(channel)) for channel in channels]
    are_kin = [
        [
            quantity != other_quantity
            and bool(words & others)
            and max(len(words - others), len(others - words)) <= 1
            for others, other_quantity in named
        ]
        for words, quantity in named
    ]
    return np.asarray(connected_components(np.array(are_kin), directed=False)[1], np.int64)
