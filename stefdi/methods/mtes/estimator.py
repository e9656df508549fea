"""MTES: the method as published, and the default that picks its features within a cycle budget."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from stefdi.core.modelfile import Label
from stefdi.core.sections import Section
from stefdi.core.stages import novelty_section
from stefdi.errors import require
from stefdi.methods.common.estimator import CoreClassifier, Fitted, Seed
from stefdi.methods.common.forest_head import FloatHead, extra_trees, fitting, tree_cycles
from stefdi.methods.common.linear_head import FloatLinear
from stefdi.methods.common.quiet import quiet_scikit_learn
from stefdi.methods.common.training_set import TrainingSet
from stefdi.methods.mtes import candidates, cycles
from stefdi.methods.mtes.paper import fit_published
from stefdi.methods.mtes.pool import Columns, Pool
from stefdi.methods.mtes.selection import choose
from stefdi.support.progress import Progress

DEFAULT_CYCLES = 1_200_000
MODEL_BYTES = 112 * 1024  # With the code, a model of this size stays within 128 KiB.
MAX_TREES = 250
# On a large set, whole trees would leave room for only a few. Many smaller ones vote better.
MIN_TREES, LEAF_BYTES = 25, 12
RANKING_WINDOWS = 4000  # This many windows choose the features. All of them grow the forest.
FOREST_SHARE = 0.1  # the forest's share of the cycles
# If reading would take more than this share of the cycles, the channels are shortened as they are
# read.
MAX_READING_SHARE = 0.4
MIN_READ_POINTS = 32
# If bridging lost samples would take more than this share of the cycles, it is left out.
MAX_SCREEN_SHARE = 0.25
# The share of the features that a split tries, by the number of windows. With few, trees that
# differ more make a better forest; with many, better splits make smaller trees, so that more fit.
SPLIT_SHARES = {200: 0.035, 2000: 0.4}
RANGE_MARGIN = 1.0  # A feature is known up to this many training ranges beyond each end.
LEVEL_MARGIN = 0.1  # This share of its size is added, for a channel that never varied.
NOISE_MARGIN = 2.5  # a factor, beyond the range's own
NOISE_FLOOR = 8  # a deviation of two counts or so, which rounding alone can give


def _reading_cycles(data: TrainingSet, block_shift: int) -> float:
    _, channels, window = data.samples.shape
    return channels * (
        cycles.shortening(window, block_shift) + cycles.halving(window >> block_shift)
    )


def _block_shift(data: TrainingSet, budget: int) -> int:
    shifts = range(max((data.description.window // MIN_READ_POINTS).bit_length(), 1))
    fitting = (s for s in shifts if _reading_cycles(data, s) <= MAX_READING_SHARE * budget)
    return next(fitting, shifts[-1])


def _range_check(features: NDArray[np.int32], summaries: Columns, classes: int) -> list[Section]:
    """`unknown` for a channel far outside all that it did in training."""
    sections = []
    for index in summaries[:, [candidates.NOISE, candidates.HIGHEST, candidates.LOWEST]]:
        low, high = features[:, index].min(axis=0), features[:, index].max(axis=0)
        margin = RANGE_MARGIN * (high - low) + LEVEL_MARGIN * np.maximum(-low, high) + 2
        ranges = np.stack([low - margin, high + margin], axis=1)
        # Noise varies by factors.
        quiet, loud = low[0] + NOISE_FLOOR, high[0] + NOISE_FLOOR
        factor = NOISE_MARGIN * (loud / quiet) ** RANGE_MARGIN
        ranges[0] = quiet / factor - NOISE_FLOOR, loud * factor
        bounds = [ranges[None], *[ranges[None][:0]] * (classes - 1)]
        sections.append(novelty_section(0, index, np.zeros(len(index), int), bounds, True))
    return sections


def _fit_default(
    data: TrainingSet, budget: int, rng: np.random.Generator, progress: Progress
) -> Fitted:
    channels, classes = data.samples.shape[1], len(data.description.classes)
    pool = Pool.draw(data, _block_shift(data, budget), rng)
    needed = _reading_cycles(data, pool.block_shift) + pool.compulsory_cycles
    needed += cycles.fixed(channels, pool.conditions, classes)
    is_screened = data.input_cycles <= MAX_SCREEN_SHARE * budget
    needed += data.input_cycles * is_screened
    least = round(needed / (1 - 2 * FOREST_SHARE))
    require(budget >= least, f"These windows need --cycles of at least {least:,}, not {budget:,}.")

    progress("Choosing features", None)
    ranked = data.sample(RANKING_WINDOWS, rng)
    choice = choose(ranked, pool, (1 - FOREST_SHARE) * budget - needed, rng)
    stages, feature = pool.stages(np.union1d(choice.forest, choice.linear))
    features, inputs = data.features(stages), feature[choice.forest].tolist()

    linear = None
    novelty = _range_check(features, feature[pool.summaries], classes)
    room = MODEL_BYTES - sum(len(each.body) + 4 for each in (*stages, *novelty)) - 7 * channels
    if len(choice.linear):
        index, is_summary = feature[choice.linear], np.isin(choice.linear, pool.summaries)
        linear = FloatLinear.fit(features, index, is_summary, data.targets, choice.linear_gain)
        room -= len(linear.quantised().section().body)

    progress("Growing the forest", None)
    leaves = max(room // (MIN_TREES * LEAF_BYTES), 2 * classes)
    split_share = float(np.interp(len(data), list(SPLIT_SHARES), list(SPLIT_SHARES.values())))
    grown = islice(extra_trees(features[:, inputs], data, split_share, rng, leaves), MAX_TREES)
    head = FloatHead(fitting(grown, inputs, room, budget - needed - choice.cycles), inputs, linear)
    stages += [*head.sections(ranked, choice.held_out), *novelty]
    bound = needed + choice.cycles + sum(tree_cycles(each.tree_) for each in head.trees)
    return Fitted(stages, inputs, head, cycles=round(bound), is_screened=is_screened)


class MtesClassifier(CoreClassifier):
    """Interval statistics, kernels and shapelets, into a forest and a linear head.

    It is trained in Python and run by the C core.

    Parameters
    ----------
    channels : sequence of str, optional
        A name for each channel of `X`, with a unit if wanted: `"current [A]"`.
    published : bool
        Use the method as published, which has no cycle budget and never says `unknown`.
    cycles : int, optional
        The most that one window may take: 1,200,000 unless given. [R3000 cycles]
    healthy : label, optional
        The label that means no fault.
    random_state : int, numpy.random.RandomState or None
        The seed. The same seed and data give the same model file.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20, 32))
    >>> X[10:, 16:] += 8
    >>> y = 10 * ["healthy"] + 10 * ["step"]
    >>> MtesClassifier(cycles=50_000).fit(X, y).predict(X[[0, -1]]).tolist()
    ['healthy', 'step']
    """

    _takes_burst_rule = True

    def __init__(
        self,
        *,
        channels: Sequence[str] | None = None,
        published: bool = False,
        cycles: int | None = None,
        healthy: Label | None = None,
        random_state: Seed = 0,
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
            "`mtes` needs two classes or more. `ste-prony` can learn from one class alone.",
        )
        require(
            self.cycles is None or not self.published, "The published method has no cycle budget."
        )
        budget = DEFAULT_CYCLES if self.cycles is None else self.cycles
        with quiet_scikit_learn():
            if self.published:
                return fit_published(data, rng, progress)
            return _fit_default(data, budget, rng, progress)
