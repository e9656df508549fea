"""Which shapelets and filters decided a window, drawn on top of its signal."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from stefdi.core import modelfile
from stefdi.core.engine import Counts
from stefdi.core.filter_stages import CURVATURE, LEVEL, SLOPE, Filter, filters_in, halved
from stefdi.core.loaded import LoadedModel
from stefdi.core.sections import Kind, Section
from stefdi.core.shapelet_stages import (
    CONTRAST,
    VOTE,
    Shapelet,
    forest_paths,
    shapelets_in,
    shortened,
)
from stefdi.errors import StefdiError
from stefdi.inference.diagnosis_table import Diagnosed, ExampleWindow
from stefdi.report.drawing import INK, new_figure, short

MAX_WINDOWS = 6
MAX_CUES = 3
CUE_COLOUR = "#d9480f"
FORMS = {LEVEL: "level", SLOPE: "slope", CURVATURE: "curvature"}


class Cue(NamedTuple):
    """A shapelet or a filter, as a reason for a diagnosis."""

    source: Shapelet | Filter
    block_shift: int
    feature: int  # its first

    def drawn(
        self, samples: Counts, features: NDArray[Any]
    ) -> tuple[NDArray[np.float64], NDArray[Any]]:
        """Times and counts: a shapelet at its best match, or the points that a filter reads."""
        source, block = self.source, 2**self.block_shift
        series = shortened(samples[source.channel], self.block_shift).astype(np.int32)
        if isinstance(source, Shapelet):
            points = features[self.feature + 1] + np.arange(len(source.points))
            return (points + 0.5) * block - 0.5, source.laid_on(series[points])
        for _ in range(source.halvings):
            series, block = halved(series), 2 * block
        points = source.start + np.arange(source.places + max(source.taps))
        return (points + 0.5) * block - 0.5, series[points]


def _features_before(model: LoadedModel, stages: list[Section]) -> int:
    try:
        return modelfile.headless_engine(model.description, stages).features
    except StefdiError:  # the core refuses a model with no features
        return 0


def cues_behind(model: LoadedModel) -> dict[int, list[Cue]]:
    """For each feature that comes of shapelets or filters: those."""
    stages = modelfile.stages_of(bytes(model))
    behind: dict[int, list[Cue]] = {}
    for position, (kind, body) in enumerate(stages):
        if kind not in (Kind.SHAPELETS, Kind.FILTERS, Kind.CONTRASTS, Kind.PROBABILITIES):
            continue
        first = _features_before(model, stages[:position])
        if kind == Kind.SHAPELETS:
            for shapelet in shapelets_in(body):
                behind[first] = behind[first + 1] = [Cue(shapelet, body[1], first)]
                first += 2
        elif kind == Kind.FILTERS:
            for each in filters_in(body):
                own = range(first, first + len(each.poolings))
                behind |= {feature: [Cue(each, body[1], first)] for feature in own}
                first = own.stop
        elif kind == Kind.CONTRASTS:
            for index, (_, *sides) in enumerate(CONTRAST.iter_unpack(body)):
                behind[first + index] = [cue for side in sides for cue in behind.get(side, [])]
        else:
            for index, (distance, *_) in enumerate(VOTE.iter_unpack(body[1:])):
                behind.setdefault(first + index // body[0], []).extend(behind.get(distance, []))
    return behind


def deciding_cues(
    forest: bytes, behind: dict[int, list[Cue]], features: NDArray[Any], diagnosis: int
) -> list[tuple[Cue, int]]:
    """Those most asked about by the trees that voted for `diagnosis`, and by how many trees."""
    asked: Counter[Cue] = Counter()
    for path, voted in forest_paths(forest, features):
        if voted == diagnosis:
            asked.update(dict.fromkeys((e for feature in path for e in behind.get(feature, [])), 1))
    return asked.most_common(MAX_CUES)


def _draw(axes: Any, model: LoadedModel, window: ExampleWindow, cue: Cue, trees: int) -> None:
    source = cue.source
    channel = model.description.channels[source.channel]
    axes.plot(channel.values(window.samples[source.channel]), color=INK, linewidth=0.6, alpha=0.7)
    times, counts = cue.drawn(window.samples, window.features)
    marker = "o" if len(times) == 1 else ""
    axes.plot(times, channel.values(counts), color=CUE_COLOUR, linewidth=1.8, marker=marker)
    form = "shapelet" if isinstance(source, Shapelet) else FORMS.get(source.taps, "kernel")
    axes.set_title(f"{short(channel.header)}: {form}, {trees} trees")


def shapelet_figure(diagnosed: Diagnosed) -> Figure | None:
    """A row for the most confident window of each common fault; None if there is no forest."""
    model = diagnosed.model
    forest = dict(modelfile.stages_of(bytes(model))).get(Kind.FOREST)
    if forest is None:
        return None
    behind = cues_behind(model)
    counts = np.bincount(diagnosed.outputs.diagnosis, minlength=len(model.classes))
    healthy = model.description.healthy
    codes = sorted(diagnosed.examples, key=lambda code: (code == healthy, -counts[code]))
    rows = []
    for code in codes[:MAX_WINDOWS]:
        window = diagnosed.examples[code]
        if matches := deciding_cues(forest, behind, window.features, code):
            rows.append((code, window, matches))
    if not rows:
        return None
    figure = new_figure(10, 0.3 + 1.5 * len(rows))
    grid = figure.subplots(len(rows), MAX_CUES, squeeze=False)
    for (code, window, matches), row in zip(rows, grid, strict=True):
        place = f"run {short(diagnosed.run_names[window.run])}\nwindow {window.number}"
        row[0].set_ylabel(
            f"{short(model.classes[code])}\n{place}", rotation=0, ha="right", va="center"
        )
        for axes, match in zip(row, matches, strict=False):
            _draw(axes, model, window, *match)
        for axes in row[len(matches) :]:
            axes.set_visible(False)
    return figure
