"""From what `--model` names to its scorer."""

from pathlib import Path

from stefdi.core.kinds import ModelKind
from stefdi.core.loaded import LoadedModel, open_model
from stefdi.core.modelfile import MAGIC
from stefdi.errors import StefdiError
from stefdi.fleet.monitors import MonitorScorer
from stefdi.fleet.scorers import CoreScorer, NetworkScorer, Scorer
from stefdi.support import resources
from stefdi.support.files import read_bytes

SHIPPED = "fleet"
MAX_NETWORK_BYTES = 1 << 26


def _core_scorer(model: LoadedModel) -> Scorer:
    return MonitorScorer(model) if model.kind is ModelKind.MONITOR else CoreScorer(model)


def load_scorer(model: str = SHIPPED) -> Scorer:
    """From a shipped name, or the path of a .stef or .onnx file."""
    if model in resources.shipped_models():
        return _core_scorer(open_model(model))
    path = resources.WEIGHTS / f"{SHIPPED}.onnx" if model == SHIPPED else Path(model)
    if not path.exists():
        shipped = ", ".join([SHIPPED, *resources.shipped_models()])
        raise StefdiError(f"There is no model file {path}, and the shipped models are: {shipped}.")
    data, name = read_bytes(path, MAX_NETWORK_BYTES), f"the model '{model}'"
    if data.startswith(MAGIC):
        return _core_scorer(LoadedModel(data, name))
    return NetworkScorer(data, name)
