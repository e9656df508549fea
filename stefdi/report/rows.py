"""Drawing signals row by row, for the pages of monitors and forecasters."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from stefdi.report.figures import MAX_COLUMNS

LIMIT_COLOUR, ALARM_COLOUR = "#12908e", "#c8252c"


def envelope(rows: slice, values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """For each column of pixels: its first row, and its least and greatest value."""
    own = values[rows]
    starts = np.arange(0, len(own), len(own) // MAX_COLUMNS + 1)
    return rows.start + starts, np.fmin.reduceat(own, starts), np.fmax.reduceat(own, starts)


def draw_line(axes: Axes, rows: slice, values: NDArray[Any], colour: str, name: str) -> None:
    """Where rows share a column of pixels, their whole range shows."""
    across, low, high = envelope(rows, values)
    heights = np.column_stack([low, high]).ravel()
    axes.plot(np.repeat(across, 2), heights, color=colour, lw=0.9, label=name)


def shade_rows(axes: Axes, rows: slice, is_on: NDArray[np.bool_], name: str) -> None:
    """Each stretch has an edge, so that a brief one shows among many rows."""
    edges = np.flatnonzero(np.diff(is_on[rows], prepend=False, append=False)) + rows.start
    bars = [(start, end - start) for start, end in edges.reshape(-1, 2)]
    place = axes.get_xaxis_transform()
    axes.broken_barh(bars, (0, 1), transform=place, color=ALARM_COLOUR, alpha=0.2, label=name)
    axes.set_xlim(rows.start, rows.start + len(is_on[rows]))
