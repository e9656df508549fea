"""What every report's page shares: its frame, its script, and what it says of the model."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure
from plotly.offline import get_plotlyjs

from stefdi import __version__
from stefdi.core.loaded import LoadedModel
from stefdi.report.describe import describe, flatten
from stefdi.report.drawing import rendered
from stefdi.report.explorer import Explorer
from stefdi.report.omissions import undrawn_note
from stefdi.report.packing import packed

FOLDER = Path(__file__).parent
SCRIPTS = "data.js", "traces.js", "plots.js", "lists.js", "page.js"  # Each uses those before it.
MAX_NOTES = 200  # A folder of files can give a note for each.


def embedded(figures: Mapping[str, Figure | None]) -> dict[str, str]:
    return {
        name: base64.b64encode(rendered(figure)).decode()
        for name, figure in figures.items()
        if figure is not None
    }


def _model_facts(model: LoadedModel) -> list[tuple[str, Any]]:
    facts = describe(model)
    facts["inputs"] = list(model.channels + model.conditions)
    return flatten(facts)


def _digest(script: str) -> str:
    """How the page's policy names a script that may run."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def render(
    template: str,
    model: LoadedModel,
    source: str,
    headline: Markup,
    notes: Sequence[str],
    tiles: Sequence[tuple[str, str]],
    explorer: Explorer,
    **own: Any,
) -> bytes:
    """`own` is what this `template` alone needs."""
    pages = jinja2.Environment(loader=jinja2.FileSystemLoader(FOLDER), autoescape=True)
    scripts = get_plotlyjs(), "".join((FOLDER / name).read_text("utf-8") for name in SCRIPTS)
    notes = [*undrawn_note(explorer), *explorer.clock.notes, *notes]
    if len(notes) > MAX_NOTES:
        notes[MAX_NOTES:] = [f"The command printed {len(notes) - MAX_NOTES:,} more notes."]
    page = pages.get_template(template).render(
        source=source,
        headline=headline,
        clock=explorer.clock,
        model_name=model.name,
        version=__version__,
        notes=notes,
        tiles=tiles,
        model=_model_facts(model),
        packed=packed(explorer),
        scripts=list(map(Markup, scripts)),
        digests=Markup(" ".join(map(_digest, scripts))),
        **own,
    )
    return page.encode(errors="replace")
