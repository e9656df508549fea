"""A checked model file, as the rest of the package takes it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core import modelfile
from stefdi.core.engine import MAX_MODEL_BYTES, NON_CLASSES, Counts, Engine, Outputs, to_counts
from stefdi.core.kinds import ModelKind
from stefdi.errors import StefdiError, require
from stefdi.support import resources
from stefdi.support.files import PathLike, read_bytes

# Shipped models that need no conditions, by the shipped model that each can stand in for.
WITHOUT_CONDITIONS = dict.fromkeys(("panel", "panel-prony"), "panel-power-only")
NO_HEALTHY_CLASS = (
    "No class is known to be the healthy one, so the flight task reports every class as a fault. "
    "If one is healthy, name it when you train, with --healthy."
)


class LoadedModel:
    """An open model file and its description.

    `name` is how messages speak of it. `alternative` names a model that needs fewer columns.
    """

    def __init__(
        self, data: bytes, name: str = "the model", alternative: str | None = None
    ) -> None:
        self.name, self.alternative = name, alternative
        self.engine = Engine(data, name)
        self.description = modelfile.decode(self.engine, name)
        self.kind = self.engine.kind
        self.method, self.window = self.description.method, self.description.window
        self.classes = self.description.classes
        self.channels = tuple(each.header for each in self.description.channels)
        self.conditions = tuple(each.header for each in self.description.conditions)
        # Indexed by the core's codes. None stands for "nothing confirmed".
        names = dict(enumerate(self.classes)) | NON_CLASSES
        self.state_names = np.array([names.get(code) for code in range(256)], object)

    def __bytes__(self) -> bytes:
        return self.engine.data

    @property
    def subject(self) -> str:
        """The name, to begin a sentence with."""
        return self.name[:1].upper() + self.name[1:]

    def require_kind(self, kind: ModelKind, advice: str = "") -> None:
        """Refuse a model of another kind. `advice` goes at the end of the message."""
        require(self.kind is kind, f"{self.subject} {self.kind.purpose}{advice}.")

    def wrong_conditions(self) -> StefdiError:
        names = ", ".join(f"{condition.name}=" for condition in self.description.conditions)
        return StefdiError(f"Give {self.name} its conditions as numbers: {names or 'it has none'}.")

    def with_training(self, facts: dict[str, Any]) -> "LoadedModel":
        """The same model, with more on record about how it was trained."""
        described = replace(self.description, training=self.description.training | facts)
        return LoadedModel(modelfile.redescribe(bytes(self), described), self.name)

    def with_reading(self, reading: dict[str, Any]) -> "LoadedModel":
        """The same model, with this record of how its training file was read."""
        if not reading and not self.description.reading:
            return self
        described = replace(self.description, reading=reading)
        return LoadedModel(modelfile.redescribe(bytes(self), described), self.name)

    def counts(self, samples: NDArray[Any], conditions: NDArray[Any]) -> tuple[Counts, Counts]:
        """Windows and their conditions, from the model's units to ADC counts."""
        wanted = len(self.channels), self.window
        require(
            samples.shape[1:] == wanted,
            f"Windows for {self.name} are channels x time = {wanted}, not {samples.shape[1:]}.",
        )
        return (
            to_counts(samples, self.description.channels),
            to_counts(conditions, self.description.conditions),
        )

    def run(self, samples: NDArray[Any], conditions: NDArray[Any], **options: Any) -> Outputs:
        """The core's outputs for windows in the model's units; `options` as for `Engine.run`."""
        return self.engine.run(*self.counts(samples, conditions), **options)


def split_head(model: LoadedModel) -> tuple[dict[str, Any], dict[str, Any]]:
    """The facts of training, and apart from them a classifier's `head` and the reason for it."""
    training = dict(model.description.training)
    reason = training.pop("head_reason", None)
    head = {"head": modelfile.head_of(bytes(model)), "head_reason": reason}
    return training, {name: fact for name, fact in head.items() if fact is not None}


class ModelFace:
    """The base of the public `Model`, so that the layers under it can take one from a user."""

    _loaded: LoadedModel


def loaded_of(model: ModelFace | LoadedModel) -> LoadedModel:
    return model if isinstance(model, LoadedModel) else model._loaded


def open_model(model: PathLike) -> LoadedModel:
    """A model file, or a shipped model by its name."""
    shipped = resources.shipped_models()
    is_shipped = isinstance(model, str) and model in shipped
    path = resources.WEIGHTS / f"{model}.stef" if is_shipped else Path(model)
    require(
        path.exists(),
        f"There is no model file {path}, and the shipped models are: {', '.join(shipped)}.",
    )
    alternative = WITHOUT_CONDITIONS.get(str(model)) if is_shipped else None
    return LoadedModel(read_bytes(path, MAX_MODEL_BYTES), f"the model '{model}'", alternative)
