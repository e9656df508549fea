"""What `stefdi train` asks of any method, and how a classifier answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from stefdi.core.loaded import LoadedModel
from stefdi.errors import require
from stefdi.inference.reading import reader_for
from stefdi.methods.common import training
from stefdi.methods.common.examples import Examples, read_examples, read_new_examples
from stefdi.methods.common.renumbering import healthy_like
from stefdi.methods.common.training import Trained
from stefdi.support.files import PathLike
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.runs import Chosen
from stefdi.telemetry.tables.table import ReadOptions

# Fewer show nothing of how a class varies. The smallest public benchmarks have 16.
MIN_WINDOWS = 10


@dataclass(frozen=True)
class Request:
    """The options that do not belong to one method."""

    data: Sequence[PathLike] | pd.DataFrame
    reading: ReadOptions
    window: int | None = None
    chosen: Chosen = (None, None)  # the channels and the conditions
    healthy: str | None = None
    holdout: float = 0.2
    seed: int = 0
    like: LoadedModel | None = None
    progress: Progress = silent


def train_with_reading(train: Callable[[ReadOptions], Trained], options: ReadOptions) -> Trained:
    """Call `train` with the options, and put in its model how it read its first table."""
    records: list[dict[str, Any]] = []
    trained = train(replace(options, on_read=records.append))
    return replace(trained, model=trained.model.with_reading(records[0])) if records else trained


def _read(request: Request, takes_conditions: bool) -> tuple[Examples, list[str]]:
    if request.like:
        require(
            request.window is None and request.chosen == (None, None),
            "--like sets the window, the channels and the conditions, so leave those out.",
        )
        healthy = healthy_like(request.like.description, request.healthy)
        reader = reader_for(request.like, request.data, request.reading, request.progress)
        return read_examples(reader, healthy), list(reader.notes)
    channels, conditions = request.chosen
    chosen = channels, [] if conditions is None and not takes_conditions else conditions
    examples, reader = read_new_examples(
        request.data, request.window, request.reading, chosen, request.healthy, request.progress
    )
    return examples, list(reader.notes)


def requested_examples(
    request: Request, takes_conditions: bool = True
) -> tuple[Examples, list[str]]:
    """The labelled windows, and the reader's notes."""
    examples, notes = _read(request, takes_conditions)
    cases, _, window = examples.samples.shape
    shorter = "" if request.like else f", or a shorter --window than {window:,}"
    problem = (
        f"Only {cases} valid window{'s' * (cases != 1)} can be trained on, and a model needs at "
        f"least {MIN_WINDOWS}. Give more data{shorter}. For healthy history that is slow or has "
        "gaps, use --method monitor, which needs no windows."
    )
    require(cases >= MIN_WINDOWS, "\n".join([problem, *notes]))
    return examples, notes


def classifier_trainer(classifier: Callable[..., Any]) -> Callable[..., Trained]:
    """A method's `train`, from its `CoreClassifier`. Its warnings begin with the reader's notes."""

    def train(request: Request, **settings: Any) -> Trained:
        estimator = classifier(healthy=request.healthy, random_state=request.seed, **settings)
        # The published methods read no condition, so their models should not ask for any.
        examples, notes = requested_examples(request, not settings.get("published"))
        trained = training.train(
            estimator, examples, request.holdout, request.progress, request.like
        )
        return replace(trained, warnings=[*notes, *trained.warnings])

    return train
