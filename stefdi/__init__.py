"""Fault detection and identification for spacecraft power systems.

The names in `__all__` are the whole public API. They load on first use, so that the command line
starts without the scientific stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stefdi.core.features import features
    from stefdi.errors import StefdiError
    from stefdi.link.commands import Commands
    from stefdi.link.downlink import decode_downlink
    from stefdi.methods.men_td.estimator import MenTdForecaster
    from stefdi.methods.monitor.estimator import TelemetryMonitor
    from stefdi.methods.mtes.estimator import MtesClassifier
    from stefdi.methods.rslvq.estimator import RslvqClassifier
    from stefdi.methods.ste_prony.estimator import StePronyClassifier
    from stefdi.model import Model, load
    from stefdi.plants.cell import Cell
    from stefdi.plants.panel import Panel
    from stefdi.plants.panel_runs import simulate_panel

__version__ = "0.3.0"
__all__ = [
    "Cell",
    "Commands",
    "MenTdForecaster",
    "Model",
    "MtesClassifier",
    "Panel",
    "RslvqClassifier",
    "StePronyClassifier",
    "StefdiError",
    "TelemetryMonitor",
    "decode_downlink",
    "features",
    "load",
    "simulate_panel",
]

_HOMES = {
    "Cell": "plants.cell",
    "Commands": "link.commands",
    "MenTdForecaster": "methods.men_td.estimator",
    "Model": "model",
    "MtesClassifier": "methods.mtes",
    "Panel": "plants.panel",
    "RslvqClassifier": "methods.rslvq",
    "StePronyClassifier": "methods.ste_prony",
    "StefdiError": "errors",
    "TelemetryMonitor": "methods.monitor.estimator",
    "decode_downlink": "link.downlink",
    "features": "core.features",
    "load": "model",
    "simulate_panel": "plants.panel_runs",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stefdi' has no attribute {name!r}")
    return getattr(import_module(f"stefdi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
