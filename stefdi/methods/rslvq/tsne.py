"""Laying training windows out on a plane with t-SNE."""

import numpy as np
from sklearn.manifold import TSNE
from sklearn.metrics.pairwise import cosine_distances

from stefdi.support.arrays import Integers, Reals

DIMENSIONS = 2
MAX_WINDOWS = 1500  # t-SNE lays out this many windows. Its time grows faster than their number.
PERPLEXITY = 30
ITERATIONS = 500
APART = 2.0  # the greatest cosine distance, added between windows of different classes


def _distances(inputs: Reals, labels: Integers | None, rows: Integers, columns: Integers) -> Reals:
    distances = cosine_distances(inputs[rows], inputs[columns])
    if labels is not None:
        distances += APART * (labels[rows, None] != labels[columns])
    return np.asarray(distances)


def _evenly_drawn(labels: Integers, rng: np.random.Generator) -> Integers:
    each = MAX_WINDOWS // len(np.unique(labels))
    drawn = [rng.permutation(np.flatnonzero(labels == label))[:each] for label in np.unique(labels)]
    return np.sort(np.concatenate(drawn))


def lay_out(inputs: Reals, labels: Integers, guided: bool, rng: np.random.Generator) -> Reals:
    """Each window's place, with a spread of 1. If `guided`, the labels keep the classes apart.

    Unguided, t-SNE groups windows by their light, heat and shade more than by their fault.
    Past `MAX_WINDOWS`, a window takes the place of the nearest one that was laid out.
    """
    guide = labels if guided else None
    chosen = _evenly_drawn(labels, rng)
    start = rng.normal(0, 1e-4, (len(chosen), DIMENSIONS))
    if guided:
        # Each class starts in one spot, or it could end as several islands.
        angles = 2 * np.pi * labels[chosen] / (labels.max() + 1)
        start += 1e-2 * np.stack([np.cos(angles), np.sin(angles)], axis=1)
    tsne = TSNE(
        DIMENSIONS,
        perplexity=min(PERPLEXITY, (len(chosen) - 1) / 3),
        max_iter=ITERATIONS,
        metric="precomputed",
        init=start,
        random_state=int(rng.integers(2**31)),
    )
    places = tsne.fit_transform(_distances(inputs, guide, chosen, chosen))
    places = (places - places.mean(axis=0)) / max(places.std(), 1e-9)
    parts = np.array_split(np.arange(len(inputs)), len(inputs) // 4096 + 1)
    nearest = np.concatenate([_distances(inputs, guide, p, chosen).argmin(axis=1) for p in parts])
    nearest[chosen] = np.arange(len(chosen))
    return np.asarray(places[nearest], np.float32)
