"""MTES as published: multi-trend shapelets, a table of Bayesian probabilities, and a forest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import RandomForestClassifier

from stefdi.core.shapelet_stages import (
    MAX_SHAPELET_POINTS,
    PROBABILITY_ONE,
    Distance,
    Shapelet,
    Vote,
    probability_section,
    shapelet_section,
    shapelet_sections,
    shortened,
)
from stefdi.methods.common.estimator import Fitted
from stefdi.methods.common.forest_head import TREE_LIMITS, FloatHead, fitting, joint_scores
from stefdi.methods.common.training_set import TrainingSet
from stefdi.methods.mtes import trends
from stefdi.methods.mtes.information import optimal_split, select_features
from stefdi.support.progress import Progress

# The paper gives none of these numbers.
TOP_K = 2
SAMPLED = 3000  # candidates in all, and from 6 to 40 for each class and channel
MERGED_WINDOWS = 30
RANKING_WINDOWS = 330
TREES = 100
FOREST_BYTES = 900_000


class Entry(NamedTuple):
    """One class and channel of the table: its shapelets, and their votes."""

    shapelets: list[Shapelet]
    votes: list[Vote]
    column: NDArray[np.int64]  # its value for each training window


def _matches(data: TrainingSet, shapelets: Sequence[Shapelet]) -> tuple[NDArray[np.int32], ...]:
    """Each shapelet's least distance in each window, and its place."""
    features = data.features(shapelet_sections(shapelets))[:, data.conditions.shape[1] :]
    return features[:, 0::2], features[:, 1::2]


def _class_candidates(
    own: TrainingSet, channel: int, shift: int, most: int, rng: np.random.Generator
) -> list[Shapelet]:
    """Some of one window's candidates, each merged with its best match in the class's others."""
    series = shortened(own.samples[:, channel], shift).astype(float)
    found = trends.candidates(series[rng.integers(len(series))])
    drawn = [found[index] for index in rng.permutation(len(found))[:most]]
    _, places = _matches(own, [Shapelet.of(channel, shift, Distance.BY_RANGE, p) for p in drawn])
    merged = []
    for part, starts in zip(drawn, places.T, strict=True):
        similar = np.take_along_axis(series, starts[:, None] + np.arange(len(part)), axis=1)
        mean = trends.unit_range(similar).mean(axis=0)
        merged.append(Shapelet.of(channel, shift, Distance.BY_RANGE, mean))
    return merged


def _entry(data: TrainingSet, label: int, shapelets: list[Shapelet]) -> Entry:
    """Each shapelet's threshold, and by Bayes' rule the class's probability on each side."""
    is_own, votes, column = data.labels == label, [], np.zeros(len(data), np.int64)
    for distances in _matches(data, shapelets)[0].T:
        threshold = int(optimal_split(distances, is_own)[1])
        is_near = distances <= threshold
        near, far = (
            round(PROBABILITY_ONE * is_own[side].sum() / max(side.sum(), 1))
            for side in (is_near, ~is_near)
        )
        votes.append(Vote(0, threshold, near, far))
        column += np.where(is_near, near, far)
    return Entry(shapelets, votes, column // len(shapelets))


def _table(
    data: TrainingSet, shift: int, rng: np.random.Generator, progress: Progress
) -> list[Entry]:
    channels, classes = data.samples.shape[1], len(data.description.classes)
    most = int(np.clip(SAMPLED // (channels * classes), 6, 40))
    members = [rng.permutation(np.flatnonzero(data.labels == label)) for label in range(classes)]
    ranking = data.subset(np.concatenate([own[: RANKING_WINDOWS // classes] for own in members]))
    entries: list[Entry] = []
    for channel in range(channels):
        for label, rows in enumerate(members):
            progress("Finding shapelets", len(entries) / (channels * classes))
            found = _class_candidates(data.subset(rows[:MERGED_WINDOWS]), channel, shift, most, rng)
            gains = [
                optimal_split(d, ranking.labels == label)[0] for d in _matches(ranking, found)[0].T
            ]
            best = np.resize(np.argsort(gains, kind="stable")[::-1], TOP_K)
            entries.append(_entry(data, label, [found[index] for index in best]))
    return entries


def fit_published(data: TrainingSet, rng: np.random.Generator, progress: Progress) -> Fitted:
    # Only a window too long for the core's longest shapelet is shortened.
    shift = (
        int(trends.LONGEST_SHARE * data.description.window) // (MAX_SHAPELET_POINTS + 1)
    ).bit_length()
    table = _table(data, shift, rng, progress)
    progress("Selecting features", None)
    kept = [table[i] for i in select_features(np.stack([e.column for e in table], 1), data.labels)]

    shapelets = [shapelet for entry in kept for shapelet in entry.shapelets]
    distances = iter(range(data.conditions.shape[1], 2**16, 2))
    votes = [[vote._replace(feature=next(distances)) for vote in entry.votes] for entry in kept]
    # A stage with no shapelets still checks its channel's samples.
    unused = set(range(data.samples.shape[1])) - {shapelet.channel for shapelet in shapelets}
    stages = [shapelet_section(channel, shift, []) for channel in sorted(unused)]
    stages += [*shapelet_sections(shapelets), probability_section(votes)]

    features = data.features(stages)
    inputs = list(range(features.shape[1] - len(kept), features.shape[1]))
    forest = RandomForestClassifier(
        TREES, oob_score=True, random_state=int(rng.integers(2**31)), **TREE_LIMITS
    ).fit(features[:, inputs], data.labels)
    head = FloatHead(fitting(forest, inputs, FOREST_BYTES), inputs)
    held_out = joint_scores(forest.oob_decision_function_, None)
    return Fitted([*stages, *head.sections(data, held_out)], inputs, head)
