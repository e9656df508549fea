"""What all of stefdi's figures share: their style, their colours, and how they are saved."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.figure import Figure
from numpy.typing import NDArray

from stefdi.core.engine import DARK, INVALID, UNKNOWN

INK = "#24405e"
HEALTHY_COLOUR = "#8fcf9a"
FAULT_COLOURS = (
    "#f2b134",
    "#e8702a",
    "#c8252c",
    "#8c1c4b",
    "#5e3c20",
    "#7b52ae",
    "#c9a2e6",
    "#7cc6ea",
    "#2f86c5",
    "#173f8a",
    "#12908e",
    "#b5b83a",
    "#e58fa0",
    "#556b2f",
)
OTHER_COLOURS = {UNKNOWN: "#ff2fd2", INVALID: "#b9b9b9", DARK: "#1b1b1b"}
LONGEST_NAME = 28
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "text.parse_math": False,  # a label with dollar signs is text
    "svg.hashsalt": "stefdi",
}


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def rendered(figure: Figure, kind: str = "png", dpi: int = 130, title: str = "") -> bytes:
    """The `title` goes in the file's metadata, and is not drawn."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, metadata={"Title": title} if title else None)
    return buffer.getvalue()


def short(name: object) -> str:
    text = "".join(c if c.isprintable() else " " for c in str(name))
    return text if len(text) <= LONGEST_NAME else text[: LONGEST_NAME - 1] + "…"


def palette(classes: int, healthy: int | None) -> NDArray[np.float64]:
    """A colour for each of the core's 256 codes; white for "nothing"."""
    colours = np.ones((256, 4))
    faults = [code for code in range(classes) if code != healthy]
    colours[faults] = np.resize(to_rgba_array(FAULT_COLOURS), (len(faults), 4))
    for code, colour in OTHER_COLOURS.items():
        colours[code] = to_rgba(colour)
    if healthy is not None:
        colours[healthy] = to_rgba(HEALTHY_COLOUR)
    return colours
