"""What every report's page shares: its frame, and what it says of the model."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from stefdi import __version__
from stefdi.core.loaded import LoadedModel
from stefdi.errors import StefdiError
from stefdi.inference.timing_analysis import cost_of
from stefdi.report.describe import describe, flatten
from stefdi.report.drawing import rendered


def embedded(figures: Mapping[str, Figure | None]) -> dict[str, str]:
    return {
        name: base64.b64encode(rendered(figure)).decode()
        for name, figure in figures.items()
        if figure is not None
    }


def _cost(model: LoadedModel) -> tuple[str, list[tuple[str, Any]]]:
    try:
        cost = asdict(cost_of(model))
    except StefdiError as error:
        return f"Not measured. {error}", []
    del cost["profile"]
    caption = "Measured WCET under QEMU, estimated at 12 MHz without cache misses."
    return caption, flatten(cost)


def _model_facts(model: LoadedModel) -> list[tuple[str, Any]]:
    facts = describe(model)
    facts["inputs"] = list(model.channels + model.conditions)
    return flatten(facts)


def render(
    template: str,
    model: LoadedModel,
    source: str,
    notes: Sequence[str],
    tiles: Sequence[tuple[str, str]],
    figures: Mapping[str, str],
    **own: Any,
) -> bytes:
    """`figures` are `embedded`, and `own` is what this `template` alone needs."""
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True
    )
    cost_caption, cost = _cost(model)
    page = pages.get_template(template).render(
        source=source,
        model_name=model.name,
        version=__version__,
        notes=notes,
        tiles=tiles,
        figures=figures,
        model=_model_facts(model),
        cost_caption=cost_caption,
        cost=cost,
        **own,
    )
    return page.encode(errors="replace")
