"""The still figures of a classifier's report."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from stefdi.core.engine import DARK, INVALID, NONE, UNKNOWN
from stefdi.inference.diagnosis_table import Diagnosed
from stefdi.report.drawing import INK, new_figure, palette, short
from stefdi.report.scores import expected_codes

MAX_COLUMNS = 1500  # The overview is drawn with at most this many columns.
MAX_POINTS = 4000
WIDTH = 10


def colours_of(diagnosed: Diagnosed) -> NDArray[np.float64]:
    return palette(len(diagnosed.model.classes), diagnosed.model.description.healthy)


def add_legend(
    figure: Figure, diagnosed: Diagnosed, codes: NDArray[np.integer], where: str
) -> None:
    shown = [code for code in np.unique(codes) if code != NONE]
    figure.legend(
        [Patch(color=colours_of(diagnosed)[code]) for code in shown],
        [short(name) for name in diagnosed.model.state_names[shown]],
        loc=f"outside {where}",  # type: ignore[call-overload]
        ncols=12 if "lower" in where else 1 + len(shown) // 20,
        handlelength=1,
        columnspacing=1.2,
    )


def state_tracks(diagnosed: Diagnosed) -> dict[str, NDArray[np.integer]]:
    expected = expected_codes(diagnosed)
    labelled = {"label": expected} if (expected != NONE).any() else {}
    return labelled | {
        "diagnosis": diagnosed.outputs.diagnosis,
        "confirmed": diagnosed.outputs.confirmed,
    }


def _draw_tracks(axes: Axes, diagnosed: Diagnosed) -> None:
    """Where windows share a column of pixels, anything unhealthy among them shows."""
    tracks = state_tracks(diagnosed)
    codes = np.stack(list(tracks.values())).astype(int)
    windows = codes.shape[1]
    is_quiet = (codes == diagnosed.model.description.healthy) | (codes == NONE)
    starts = np.arange(0, windows, windows // MAX_COLUMNS + 1)
    loudest = np.maximum.reduceat(np.where(is_quiet, -1, codes), starts, axis=1)
    picture = colours_of(diagnosed)[np.where(loudest < 0, codes[:, starts], loudest)]
    extent = (0, windows, len(tracks), 0)
    axes.imshow(picture, aspect="auto", interpolation="nearest", extent=extent)
    axes.set_yticks(np.arange(len(tracks)) + 0.5, list(tracks))
    axes.hlines(range(1, len(tracks)), 0, windows, "white", linewidth=2)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def overview(diagnosed: Diagnosed) -> Figure:
    """Every run, end to end."""
    figure = new_figure(WIDTH, 1.6)
    axes = figure.subplots()
    _draw_tracks(axes, diagnosed)
    axes.set_xlabel("all windows, end to end")
    codes = np.concatenate(list(state_tracks(diagnosed).values()))
    add_legend(figure, diagnosed, codes, "lower center")
    return figure


def _projected(features: NDArray[np.float64], groups: NDArray[np.integer]) -> NDArray[np.float64]:
    scaled = (features - features.mean(axis=0)) / np.maximum(features.std(axis=0), 1)
    # A trace of noise keeps both fits defined when features are constant or copies of each other.
    scaled += np.random.default_rng(0).normal(0, 1e-3, scaled.shape)
    kinds = len(np.unique(groups))
    if kinds >= 3 and len(groups) > 3 * (scaled.shape[1] + kinds):
        return np.asarray(LinearDiscriminantAnalysis(n_components=2).fit_transform(scaled, groups))
    return np.asarray(PCA(2, svd_solver="full").fit_transform(scaled))


def feature_space(diagnosed: Diagnosed) -> Figure | None:
    """The core's features in two dimensions, coloured by label where there is one."""
    diagnosis, expected = diagnosed.outputs.diagnosis, expected_codes(diagnosed)
    rows = np.flatnonzero((diagnosis != DARK) & (diagnosis != INVALID))
    if len(rows) < 3:
        return None
    rows = np.random.default_rng(0).permutation(rows)[:MAX_POINTS]
    groups = np.where(expected == NONE, diagnosis, expected)[rows]
    points = _projected(diagnosed.outputs.features[rows].astype(float), groups)
    figure = new_figure(WIDTH / 2, 3.6)
    axes = figure.subplots()
    across, up = points.T
    axes.scatter(across, up, s=7, c=colours_of(diagnosed)[groups], linewidths=0)
    is_unknown = diagnosis[rows] == UNKNOWN
    axes.scatter(across[is_unknown], up[is_unknown], s=16, marker="x", color=INK, linewidths=0.6)
    axes.set(xticks=[], yticks=[], xlabel="first direction", ylabel="second direction")
    add_legend(figure, diagnosed, groups, "right center")
    return figure


def reliability(bins: pd.DataFrame) -> Figure:
    figure = new_figure(WIDTH / 2, 3.6)
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], ":", color="grey")
    axes.plot(bins.confidence, bins.accuracy, color=INK, linewidth=1)
    axes.scatter(bins.confidence, bins.accuracy, 10 + 200 * bins.windows / bins.windows.sum(), INK)
    axes.set(xlabel="confidence", ylabel="share that is right", xlim=(0, 1.04), ylim=(0, 1.04))
    return figure


def confidences(diagnosed: Diagnosed) -> Figure:
    figure = new_figure(WIDTH / 2, 3.6)
    axes = figure.subplots()
    named = diagnosed.outputs.confidence[diagnosed.outputs.diagnosis < UNKNOWN]
    axes.hist(named, np.linspace(0, 1, 21).tolist(), color=INK)
    axes.set(xlabel="confidence", ylabel="windows")
    return figure


def time_to_confirm(delays: pd.DataFrame) -> Figure:
    """The share of stretches confirmed correctly within each number of windows."""
    figure = new_figure(WIDTH / 2, 3.6)
    axes = figure.subplots()
    reached = np.sort(delays.windows.dropna())
    end = max(12, 1.1 * max(reached, default=0))
    shares = np.arange(len(reached) + 1) / max(len(delays), 1)
    axes.step([0, *reached, end], [*shares, shares[-1]], where="post", color=INK)
    axes.set(xlabel="windows since the label began", ylabel="share confirmed", ylim=(0, 1.04))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
