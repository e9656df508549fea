"""MTES: the method as published, and the default that picks its features within a cycle budget."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.ensemble import ExtraTreesClassifier

from stefdi.core.modelfile import Label
from stefdi.core.sections import Section
from stefdi.core.shapelet_stages import Contrast, Shapelet, contrast_section, shapelet_sections
from stefdi.core.stages import novelty_section
from stefdi.errors import require
from stefdi.methods.common.estimator import CoreClassifier, Fitted
from stefdi.methods.common.training_set import TrainingSet, folds
from stefdi.methods.mtes import shapelet_pool as pool
from stefdi.methods.mtes.forest_head import TREE_LIMITS, forest_head
from stefdi.methods.mtes.paper import fit_published
from stefdi.support.progress import Progress

DEFAULT_CYCLES = 1_200_000
MODEL_BYTES = 112 * 1024  # with the code, that stays within 128 KiB
RANKING_TREES, MAX_TREES, CALIBRATING_TREES = 120, 250, 30
RANKING_WINDOWS = 4000
FOREST_SHARE = 0.15  # of the cycles
FIXED_CYCLES, CYCLES_A_CLASS, CYCLES_A_CHANNEL = 1000, 250, 250
CYCLES_A_SPLIT, CYCLES_A_TREE = 26, 45
MAX_INPUTS = 250
# With few windows, trees that differ more make a better forest.
FEW_WINDOWS = 500
SPLIT_SHARES = (0.2, 0.6)  # of the features tried at each split: with few windows, and with more
RANGE_MARGIN = 1.0  # of a feature's range in training, on each side


def _trees(count: int, data: TrainingSet, rng: np.random.Generator) -> Any:
    return ExtraTreesClassifier(
        count,
        max_features=SPLIT_SHARES[len(data) >= FEW_WINDOWS],
        class_weight="balanced",
        random_state=int(rng.integers(2**31)),
        **TREE_LIMITS,
    )


def _affordable(
    shapelets: Sequence[Shapelet], worth: NDArray[np.float64], window: int, cycles: float
) -> list[int]:
    """Greedily, by worth for the root of the cost, lest cheap shapelets crowd out good ones."""
    costs = np.array([pool.shapelet_cycles(shapelet, window) for shapelet in shapelets])
    chosen: list[int] = []
    series = set()
    for index in np.argsort(-worth / np.sqrt(costs), kind="stable").tolist():
        place = shapelets[index].channel, shapelets[index].block_shift
        cost = costs[index] + (place not in series) * pool.shortening_cycles(window, place[1])
        if worth[index] > 0 and cost <= cycles and len(chosen) < MAX_INPUTS // 2:
            chosen.append(index)
            series.add(place)
            cycles -= cost
    return sorted(chosen)


def _range_check(features: NDArray[np.int32], summary: pool.Summary, classes: int) -> list[Section]:
    """`unknown` for a channel far outside all that it did in training."""
    names = ("lowest", "highest", "log_noise", "raw_total_energy")
    by_channel: dict[int, list[int]] = {}
    for (channel, name), feature in summary.index.items():
        by_channel.setdefault(channel, []).extend([feature] * (name in names))
    sections = []
    for index in by_channel.values():
        low, high = features[:, index].min(axis=0), features[:, index].max(axis=0)
        margin = RANGE_MARGIN * (high - low) + 0.1 * np.maximum(-low, high) + 2
        bounds = [np.stack([low - margin, high + margin], axis=1)[None]]
        bounds += [bounds[0][:0]] * (classes - 1)
        sections.append(
            novelty_section(0, np.array(index), np.zeros(len(index), int), bounds, True)
        )
    return sections


def _held_out_shares(data: TrainingSet, inputs: NDArray[Any], rng: np.random.Generator) -> Any:
    fold, shares = folds(data, 3), np.zeros((len(data), len(data.description.classes)))
    for index in np.unique(fold):
        held = fold == index
        if len(np.unique(data.labels[~held])) < shares.shape[1]:
            return None
        forest = _trees(CALIBRATING_TREES, data, rng).fit(inputs[~held], data.labels[~held])
        shares[held] = forest.predict_proba(inputs[held])
    return shares


def _choose(
    data: TrainingSet, summary: pool.Summary, cycles: float, rng: np.random.Generator
) -> tuple[list[int], list[Contrast], list[Shapelet]]:
    """The summary's features, the contrasts and the shapelets that a forest finds most useful."""
    contrasts, shapelets = pool.draw_contrasts(summary, rng), pool.draw_shapelets(data, rng)
    stages = [stage.section() for stage in summary.stages]
    features = data.features([*stages, contrast_section(contrasts), *shapelet_sections(shapelets)])
    ranker = _trees(RANKING_TREES, data, rng).set_params(max_features="sqrt")
    worth = ranker.fit(features, data.labels).feature_importances_
    summed = summary.first_feature + len(summary.index)
    cheap = summed + len(contrasts)

    most = min(MAX_INPUTS // 2, int(0.2 * cycles / pool.CONTRAST_CYCLES) + 1)
    best = np.sort(np.argsort(-worth[:cheap], kind="stable")[:most]).tolist()
    cycles -= pool.CONTRAST_CYCLES * sum(index >= summed for index in best)
    # A shapelet must be worth as much as the features that cost nearly nothing.
    by_shapelet = worth[cheap:].reshape(-1, 2).sum(axis=1)
    by_shapelet[by_shapelet < min(np.median(worth[best]) / 2, np.quantile(by_shapelet, 0.98))] = 0
    return (
        [index for index in best if index < summed],
        [contrasts[index - summed] for index in best if index >= summed],
        [
            shapelets[i]
            for i in _affordable(shapelets, by_shapelet, data.description.window, cycles)
        ],
    )


def _fit_default(
    data: TrainingSet, cycles: int, rng: np.random.Generator, progress: Progress
) -> Fitted:
    _, channels, window = data.samples.shape
    classes = len(data.description.classes)
    summary = pool.summary_of(data, cycles)
    needed = sum(pool.stage_cycles(stage, window) for stage in summary.stages)
    needed += FIXED_CYCLES + CYCLES_A_CLASS * classes + CYCLES_A_CHANNEL * channels
    least = round(needed / (1 - 2 * FOREST_SHARE))
    require(cycles >= least, f"These windows need --cycles of at least {least:,}, not {cycles:,}.")

    progress("Choosing shapelets", None)
    spare = (1 - FOREST_SHARE) * cycles - needed
    own, contrasts, shapelets = _choose(data.sample(RANKING_WINDOWS, rng), summary, spare, rng)
    stages = [stage.section() for stage in summary.stages]
    stages += [contrast_section(contrasts)] * bool(contrasts) + shapelet_sections(shapelets)
    features = data.features(stages)
    inputs = [*own, *range(summary.first_feature + len(summary.index), features.shape[1])]

    progress("Growing the forest", None)
    forest = _trees(MAX_TREES, data, rng).fit(features[:, inputs], data.labels)
    slowest = np.cumsum([CYCLES_A_TREE + CYCLES_A_SPLIT * each.get_depth() for each in forest])
    del forest.estimators_[max(np.searchsorted(slowest, FOREST_SHARE * cycles), 1) :]
    novelty = _range_check(features, summary, classes)
    room = (
        MODEL_BYTES - sum(len(section.body) + 4 for section in (*stages, *novelty)) - 7 * channels
    )
    held_out = _held_out_shares(data, features[:, inputs], rng)
    head, unquantised = forest_head(forest, inputs, room, data.labels, held_out)
    return Fitted([*stages, *head, *novelty], inputs, unquantised)


class MtesClassifier(CoreClassifier):
    """Shapelets and a forest, trained in Python and run by the C core.

    Parameters
    ----------
    channels
        A name for each channel of `X`, with a unit if wanted.
    published
        Use the method as published, which has no cycle budget and never says `unknown`.
    cycles
        The most R3000 cycles for one window: 1,200,000 unless given.
    healthy
        The label that means no fault.
    random_state
        The seed. The same seed and data give the same model file.
    """

    _takes_burst_rule = True

    def __init__(
        self,
        *,
        channels: Sequence[str] | None = None,
        published: bool = False,
        cycles: int | None = None,
        healthy: Label | None = None,
        random_state: int = 0,
    ) -> None:
        self.channels = channels
        self.published = published
        self.cycles = cycles
        self.healthy = healthy
        self.random_state = random_state

    def _method(self) -> str:
        return "mtes-paper" if self.published else "mtes"

    def _fit_stages(
        self, data: TrainingSet, rng: np.random.Generator, progress: Progress
    ) -> Fitted:
        require(
            len(data.description.classes) > 1,
            "Shapelets need two classes or more. `ste-prony` can learn from healthy data alone.",
        )
        if self.published:
            require(self.cycles is None, "The published method has no cycle budget.")
            return fit_published(data, rng, progress)
        cycles = DEFAULT_CYCLES if self.cycles is None else self.cycles
        # On a small set, checking each tree's settings would take longer than growing it.
        with config_context(assume_finite=True, skip_parameter_validation=True):
            return _fit_default(data, cycles, rng, progress)
