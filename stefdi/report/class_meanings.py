"""What a classifier's states mean, in words."""

from collections.abc import Collection, Mapping

from stefdi.core.engine import DARK, INVALID, NONE, UNKNOWN
from stefdi.core.loaded import LoadedModel
from stefdi.plants import panel, station_runs
from stefdi.report.words import counted

_OTHER_STATES = {
    UNKNOWN: "it is like no class, or it cannot be judged",
    INVALID: "too much is missing from the window",
    DARK: "there is too little light to judge by",
    NONE: "there is not yet enough evidence for any state",
}
_ARRAY = {
    "normal": "healthy",
    "in-string": "a short between two nodes of one string",
    "cross-string": "a short between two strings",
    "open-circuit": "a string is open",
}


def _panel_meanings() -> dict[str, str]:
    """These hold for a panel of any size."""
    meanings = {
        panel.HEALTHY: "healthy",
        "B1": "over half of one string's cells shorted to earth",
        "B2": "up to half of one string's cells shorted to earth",
    }
    for fault in panel.Panel().faults:
        if fault.open_strings:
            meanings[fault.label] = f"{counted(fault.open_strings, 'string')} open"
        elif fault.light < 1:
            meanings[fault.label] = f"{1 - fault.light:.0%} less light on the module"
    return meanings


def _simulated(classes: Collection[str]) -> Mapping[str, str]:
    """The meanings of the simulated plant that has all of these classes, if one has."""
    station = {
        label: each.description + f" in {each.location}" * bool(each.parameter)
        for label, each in station_runs.CONDITIONS.items()
    }
    plants = _panel_meanings(), station, _ARRAY
    return next((each for each in plants if each.keys() >= set(classes)), {})


def state_meanings(model: LoadedModel) -> dict[int, str]:
    """By the core's code, and empty where only the name is known.

    A model's file has only the names of its classes. A user's own `B1` may not be the simulator's,
    so for any model but a shipped one the meaning says whose it is.
    """
    description, names = model.description, list(map(str, model.classes))
    simulated, places = _simulated(names), dict(enumerate(description.locations))
    prefix = "" if description.training.get("data") == "simulated" else "in stefdi's simulator, "
    meanings = {}
    for code, name in enumerate(names):
        if code == description.healthy:
            meanings[code] = "healthy"
        elif simulated:
            meanings[code] = prefix + simulated[name]
        else:
            meanings[code] = f"a fault in {places[code]}" if places.get(code) else ""
    return meanings | _OTHER_STATES
