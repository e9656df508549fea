"""Which shapelets decided a window, drawn on top of its signal."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from stefdi.core import modelfile
from stefdi.core.engine import Counts
from stefdi.core.loaded import LoadedModel
from stefdi.core.sections import Kind, Section
from stefdi.core.shapelet_stages import VOTE, Shapelet, forest_paths, shapelets_in, shortened
from stefdi.inference.diagnosis import Diagnosed
from stefdi.report.drawing import INK, new_figure, short

MAX_WINDOWS = 6
MAX_SHAPELETS = 3
SHAPELET_COLOUR = "#d9480f"


class Match(NamedTuple):
    shapelet: Shapelet
    place: int  # in points of the shortened channel
    trees: int  # of those that voted for the diagnosis, how many asked about it


def _features_before(model: LoadedModel, stages: list[Section]) -> int:
    if not any(stage.kind != Kind.SHAPELETS or stage.body[2] for stage in stages):
        return 0
    return modelfile.headless_engine(model.description, stages).features


def _shapelets_behind(model: LoadedModel) -> dict[int, list[tuple[int, Shapelet]]]:
    """For each feature that comes of shapelets: those, each with the feature of its distance."""
    stages = modelfile.stages_of(bytes(model))
    behind: dict[int, list[tuple[int, Shapelet]]] = {}
    for position, (kind, body) in enumerate(stages):
        if kind not in (Kind.SHAPELETS, Kind.PROBABILITIES):
            continue
        first = _features_before(model, stages[:position])
        if kind == Kind.SHAPELETS:
            for index, shapelet in enumerate(shapelets_in(body)):
                distance = first + 2 * index
                behind[distance] = behind[distance + 1] = [(distance, shapelet)]
        else:
            for index, (distance, *_) in enumerate(VOTE.iter_unpack(body[1:])):
                behind.setdefault(first + index // body[0], []).extend(behind.get(distance, []))
    return behind


def deciding_shapelets(model: LoadedModel, features: NDArray[Any], diagnosis: int) -> list[Match]:
    """The shapelets most asked about by the trees that voted for `diagnosis`, the most first."""
    behind = _shapelets_behind(model)
    forest = dict(modelfile.stages_of(bytes(model))).get(Kind.FOREST)
    asked: Counter[tuple[int, Shapelet]] = Counter()
    for path, voted in forest_paths(forest, features) if forest else ():
        if voted == diagnosis:
            asked.update(dict.fromkeys((e for feature in path for e in behind.get(feature, [])), 1))
    return [
        Match(shapelet, int(features[distance + 1]), trees)
        for (distance, shapelet), trees in asked.most_common(MAX_SHAPELETS)
    ]


def _draw(axes: Any, model: LoadedModel, samples: Counts, match: Match) -> None:
    shapelet, place, trees = match
    channel = model.description.channels[shapelet.channel]
    block, points = 2**shapelet.block_shift, np.arange(len(shapelet.points)) + place
    part = shortened(samples[shapelet.channel], shapelet.block_shift)[points]
    axes.plot(channel.values(samples[shapelet.channel]), color=INK, linewidth=0.6, alpha=0.7)
    times = points * block + (block - 1) / 2
    axes.plot(times, channel.values(shapelet.laid_on(part)), color=SHAPELET_COLOUR, linewidth=2.2)
    axes.set_title(f"{short(channel.header)}: asked by {trees} trees")


def shapelet_figure(diagnosed: Diagnosed) -> Figure | None:
    """A row for the most confident window of each common fault; None if no shapelet had a say."""
    model = diagnosed.model
    counts = np.bincount(diagnosed.outputs.diagnosis, minlength=len(model.classes))
    healthy = model.description.healthy
    codes = sorted(diagnosed.examples, key=lambda code: (code == healthy, -counts[code]))
    rows = []
    for code in codes[:MAX_WINDOWS]:
        window = diagnosed.examples[code]
        if matches := deciding_shapelets(model, window.features, code):
            rows.append((code, window, matches))
    if not rows:
        return None
    figure = new_figure(10, 0.3 + 1.5 * len(rows))
    grid = figure.subplots(len(rows), MAX_SHAPELETS, squeeze=False)
    for (code, window, matches), row in zip(rows, grid, strict=True):
        place = f"run {short(diagnosed.run_names[window.run])}\nwindow {window.number}"
        row[0].set_ylabel(
            f"{short(model.classes[code])}\n{place}", rotation=0, ha="right", va="center"
        )
        for axes, match in zip(row, matches, strict=False):
            _draw(axes, model, window.samples, match)
        for axes in row[len(matches) :]:
            axes.set_visible(False)
    return figure
