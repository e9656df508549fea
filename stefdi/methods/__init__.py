"""Trainers. They take their features from the C core, and make model files.

The table of methods holds only names, so that the command line starts without the scientific stack.
"""

from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple


class Method(NamedTuple):
    """`folder` has a function `train(request, **settings)`, which returns a `Trained`."""

    folder: str
    options: tuple[str, ...] = ()  # those of `stefdi train` that become its settings
    fixed: tuple[tuple[str, Any], ...] = ()  # the settings that make it this variant

    def train(self, request: Any, **settings: Any) -> Any:
        from stefdi.methods.common.command import train_with_reading

        trainer = import_module(f"{__name__}.{self.folder}").train
        return train_with_reading(
            lambda own: trainer(replace(request, reading=own), **dict(self.fixed), **settings),
            request.reading,
        )


_PUBLISHED = (("published", True),)
_FORECASTING = ("predict", "horizon", "information", "coverage", "limits", "persistence")
_MONITORING = (
    "sensitivity",
    "siblings",
    "red",
    "yellow",
    "persistence",
    "missing_timeout",
    "false_alarms",
    "relation",
    "events",
    "verdicts",
)

METHODS = {
    "ste-prony": Method("ste_prony", ("head", "segments", "hidden", "tolerance")),
    "ste-prony-paper": Method("ste_prony", ("segments", "hidden"), _PUBLISHED),
    "mtes": Method("mtes", ("cycles",)),
    "mtes-paper": Method("mtes", ("cycles",), _PUBLISHED),
    "rslvq": Method("rslvq"),
    "rslvq-paper": Method("rslvq", fixed=_PUBLISHED),
    "rslvq-plain": Method("rslvq", fixed=(("tsne", False),)),
    "auto": Method("auto", ("cycles",)),
    "men-td": Method("men_td", _FORECASTING),
    "monitor": Method("monitor", _MONITORING),
}
