"""What the channels' headers hint at: the quantity of each, and which belong to one part.

Relations are found without these hints, but less often the physical ones.
"""

import re
from collections.abc import Sequence

import numpy as np

from stefdi.core.engine import Input
from stefdi.methods.monitor import channels as columns
from stefdi.support.arrays import Integers
from stefdi.telemetry.tables.headers import Header

VOLTAGE, CURRENT, TEMPERATURE = "voltage", "current", "temperature"
_WORDS = {
    VOLTAGE: ("voltage", "volts", "volt", "v", "u"),
    CURRENT: ("current", "curr", "cur", "amps", "amp", "i"),
    TEMPERATURE: ("temperature", "temp", "t"),
}
_SHORTEST_ABBREVIATION = 3  # `bat` is taken for `battery`.
_GLUED = re.compile(
    r"\b(?:([viut])(?=(batt?|bus|boost|[pmn][xyz]|[xyz][pmn])(\b|\d))|(cur)(?!r|ve))"
)
_RAIL = re.compile(r"\d+v\d*(?![a-z])", re.IGNORECASE)
_SYNONYMS = {"boost": "in"}  # A boost converter is a panel's input.
_MODE_WORDS = {"mode", "opmode", "safe", "safehold", "safemode", "survival"}
_STATE_OF_CRAFT = re.compile(r"((sc|sat|spacecraft|sys|system|obc|eps|op|mission) )*(state|phase)")
_SWITCH_WORDS = {
    "cmd",
    "command",
    "sw",
    "switch",
    "en",
    "enable",
    "enabled",
    "on",
    "state",
    "relay",
}
_LIGHT_WORDS = {"sun", "css", "fss", "illum", "illumination", "light", "photodiode", "lux"}
_FAULT_WORDS = re.compile(
    r"\b(?!failsafe|triple|uv (lamp|led))(fault|flt|fail|err|trip|alarm|latch ?up|short\b|"
    r"brown ?out|uvlo|[ou][cvt]p?\b|(over|under) ?(cur|volt|temp))"
)
_UNITS = {"a", "ma", "mv"}


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_", " ", name).lower()
    words = re.findall(r"[+-]?\b[xyz]\b[+-]?|[^\W\d]+|\d+", _GLUED.sub(r"\g<0> ", spaced))
    return [_SYNONYMS.get(word, word) for word in words]


def quantity_of(channel: Input) -> str:
    """By its unit, or else by its name. It is empty if neither says."""
    # The `v` of a rail's name, as in `cur5v`, is not its quantity.
    bare = _RAIL.sub(" ", channel.name)
    if not channel.unit and bare != channel.name and (known := quantity_of(Input(bare))):
        return known
    if known := columns.quantity_of(Header(channel.name, channel.unit)) or channel.unit:
        return known
    words = set(_words(channel.name))
    return next((quantity for quantity, own in _WORDS.items() if words.intersection(own)), "")


def names_a_mode(name: str) -> bool:
    words = _words(name)
    return bool(_MODE_WORDS.intersection(words) or _STATE_OF_CRAFT.fullmatch(" ".join(words)))


def names_a_switch(name: str) -> bool:
    return bool(_SWITCH_WORDS.intersection(_words(name)))


def is_light(channel: Input) -> bool:
    """A sun sensor's reading may be in any unit."""
    return quantity_of(channel) == "irradiance" or (
        quantity_of(channel) not in (CURRENT, VOLTAGE, TEMPERATURE)
        and bool(_LIGHT_WORDS.intersection(_words(channel.name)))
    )


def is_gauge(channel: Input) -> bool:
    return bool({"soc", "dod", "gauge", "charge"}.intersection(_words(channel.name))) and (
        quantity_of(channel) not in (CURRENT, VOLTAGE, TEMPERATURE)
    )


def follows_seasons(channel: Input) -> bool:
    """Whether it is light, heat or the state of a charge."""
    return (
        is_light(channel)
        or quantity_of(channel) == TEMPERATURE
        or channel.unit == "%"
        or is_gauge(channel)
    )


def names_a_fault(name: str) -> bool:
    """Whether a flag is the craft's own report of a fault, such as `overcurrent_trip`."""
    words = _words(name)
    is_setting = {"en", "enable", "enabled"}.intersection(words)
    return bool(_FAULT_WORDS.search(" ".join(words)) and not is_setting)


def _stem(name: str, quantity: str) -> set[str]:
    """The words of a name, but for those that give its quantity."""
    words, own = _words(name), _WORDS.get(quantity, ())
    if len(words) == 1 and words[0] not in own and words[0][0] in own:
        return {words[0][1:]}  # The quantity's letter is run into it, as in `Iheater`.
    return set(words[:-1] if len(words) > 2 and words[-1] in _UNITS else words) - set(own)


def _shared(words: set[str], others: set[str]) -> int:
    def are_one(first: str, second: str) -> bool:
        short, long = sorted((first, second), key=len)
        return short == long or (len(short) >= _SHORTEST_ABBREVIATION and long.startswith(short))

    return sum(any(are_one(word, other) for other in others) for word in words)


def parts_of(names: Sequence[str], quantities: Sequence[str]) -> Integers:
    """For each channel, the current of its part, or else itself.

    So `cmd_heater` goes with `heater_current`. A channel goes with the one current whose name has
    the most in common with its own, and of several such, with the one that says nothing more.
    """
    stems = list(map(_stem, names, quantities))
    currents = [at for at, each in enumerate(quantities) if each == CURRENT]
    parts = np.arange(len(names))
    for channel in set(range(len(names))) - set(currents) if currents else ():
        shared = {each: _shared(stems[each], stems[channel]) for each in currents}
        best = [each for each in currents if shared[each] == max(shared.values())]
        whole = [each for each in best if shared[each] == len(stems[each])]
        chosen = best if len(best) == 1 and shared[best[0]] else whole
        if len(chosen) == 1 and (shared[chosen[0]] or not stems[channel]):
            parts[channel] = chosen[0]
    return parts
