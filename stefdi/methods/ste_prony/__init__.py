"""STE-Prony features into a small neural network, or a matched filter for a sweep."""

from collections.abc import Sequence
from typing import Any

from stefdi.errors import require
from stefdi.methods.common.command import Request, classifier_trainer
from stefdi.methods.common.training import Trained
from stefdi.methods.ste_prony.estimator import StePronyClassifier


def train(request: Request, tolerance: Sequence[str] = (), **settings: Any) -> Trained:
    """Each `tolerance` is a name and a size, as in `irradiance=3%`."""
    for text in tolerance:
        require("=" in text, f"--tolerance takes NAME=SIZE, as in irradiance=3%, not {text!r}.")
    sizes = {name: size for name, _, size in (text.rpartition("=") for text in tolerance)}
    return classifier_trainer(StePronyClassifier)(request, tolerances=sizes or None, **settings)
