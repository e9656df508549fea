"""Robust soft learning vector quantisation (Seo and Obermayer, 2003), in floating point."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_softmax
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from stefdi.core.prototype_stages import MAX_PROTOTYPES, PrototypeHead, gain_for
from stefdi.core.stages import Scaler
from stefdi.methods.common.network_head import SPREAD
from stefdi.support.arrays import Integers, Reals

PROTOTYPE_BUDGET = 64  # in a stage, unless it has more classes than that
MAX_PER_CLASS = 6  # each costs a distance in every window
WINDOWS_A_PROTOTYPE = 5  # fewer would put a prototype on noise
CLUSTERED_WINDOWS = 2000  # k-means sees this many windows of a class, since it is only the start.
MIN_WIDTH = 0.05  # a share of the points' spread
WIDTH_FACTORS = (0.7, 1.4, 2.8, 5.6)  # The widths to try are these times the clusters' own.
# The gradient ascent's settings. The rate is in widths squared, so it suits points of any scale.
STEPS, BATCH, RATE = 400, 128, 0.3


@dataclass(frozen=True)
class Mixtures:
    """Gaussians of one width, each about a prototype that stands for one group."""

    places: Reals  # prototypes x dimensions
    owners: Integers
    width: float

    def _exponents(self, points: Reals) -> Reals:
        """-|x - w|² / 2σ², prototypes x points, but for a term that all prototypes share."""
        lengths = (self.places**2).sum(axis=1, keepdims=True)
        return np.asarray((self.places @ points.T - lengths / 2) / self.width**2)

    def log_posteriors(self, points: Reals, groups: int) -> Reals:
        """Points x groups."""
        shares = log_softmax(self._exponents(points), axis=0)
        each = [np.logaddexp.reduce(shares[self.owners == group]) for group in range(groups)]
        return np.stack(each, axis=1)

    def pulls(self, points: Reals, groups: Integers, weights: Reals) -> Reals:
        """The rule's factor for each prototype and point: P(l | x, its own group) - P(l | x)."""

        def shares(exponents: Reals) -> Reals:
            odds = np.exp(np.maximum(exponents - exponents.max(axis=0), -40))
            return np.asarray(odds / odds.sum(axis=0))

        exponents = self._exponents(points)
        own = np.where(self.owners[:, None] == groups, exponents, -np.inf)
        return np.asarray((shares(own) - shares(exponents)) * weights)

    def gradient(self, points: Reals, groups: Integers, weights: Reals) -> Reals:
        """The gradient of the log posteriors of the points' groups, by each prototype's place."""
        pulls = self.pulls(points, groups, weights)
        towards = pulls @ points - pulls.sum(axis=1, keepdims=True) * self.places
        return np.asarray(towards / self.width**2)

    def point_gradient(self, points: Reals, groups: Integers, weights: Reals) -> Reals:
        """The gradient of those log posteriors by each point's place. Its pulls sum to zero."""
        return np.asarray(self.pulls(points, groups, weights).T @ self.places / self.width**2)

    def ascended(
        self, points: Reals, groups: Integers, weights: Reals, rng: np.random.Generator
    ) -> "Mixtures":
        """After stochastic gradient ascent, with the rate falling to 0."""
        moved = replace(self, places=self.places.copy())
        for step in range(STEPS):
            rows = rng.integers(len(points), size=BATCH)
            rate = RATE * (1 - step / STEPS) * self.width**2 * len(self.places) / BATCH
            moved.places[:] += rate * moved.gradient(points[rows], groups[rows], weights[rows])
        return moved


def _clustered(points: Reals, groups: Integers, most: Integers, seed: int) -> Mixtures:
    """A start: the centres of up to `most[g]` clusters of each group g, and the clusters' width."""
    places, owners, variances = [], [], []
    for group in np.unique(groups):
        own = points[groups == group]
        own = own[:: len(own) // CLUSTERED_WINDOWS + 1]
        count = int(np.clip(len(own) // WINDOWS_A_PROTOTYPE, 1, most[group]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # fewer distinct points than that
            clusters = KMeans(count, n_init=1, random_state=seed).fit(own)
        places.append(clusters.cluster_centers_)
        owners += [group] * count
        variances.append(clusters.inertia_ / own.size)
    width = max(float(np.mean(variances)) ** 0.5, MIN_WIDTH)
    return Mixtures(np.concatenate(places).astype(np.float32), np.array(owners), width)


def fit_mixtures(
    points: Reals,
    groups: Integers,
    weights: Reals,
    most: Integers,
    width: float | None,
    rng: np.random.Generator,
) -> Mixtures:
    """Without a `width`, it takes the one that does best on a quarter of the points."""
    start = _clustered(points, groups, most, int(rng.integers(2**31)))
    if width is None:
        held = rng.permutation(len(points)) % 4 == 1

        def error(width: float) -> float:
            tried = replace(start, width=width).ascended(
                points[~held], groups[~held], weights[~held], rng
            )
            logs = tried.log_posteriors(points[held], len(most))
            misses = 1 - np.exp(logs[np.arange(len(logs)), groups[held]])
            return float(misses**2 @ weights[held])

        width = min((factor * start.width for factor in WIDTH_FACTORS), key=error)
    return replace(start, width=width).ascended(points, groups, weights, rng)


@dataclass(frozen=True)
class TwoStages:
    """Detection parts the healthy class (group 0) from the rest, and isolation parts those."""

    classes: int
    healthy: int | None
    detection: Mixtures | None  # None with no healthy class
    isolation: Mixtures

    @classmethod
    def fit(
        cls,
        points: Reals,
        labels: Integers,
        weights: Reals,
        healthy: int | None,
        rng: np.random.Generator,
        width: float | None = None,
    ) -> "TwoStages":
        classes = int(labels.max()) + 1
        each = int(np.clip(PROTOTYPE_BUDGET // classes, 1, MAX_PER_CLASS))
        is_fault = labels != healthy
        faults = points[is_fault], labels[is_fault], weights[is_fault]
        # A lone fault needs no telling apart.
        most = np.full(classes, each if len(np.unique(faults[1])) > 1 else 1)
        isolation = fit_mixtures(*faults, most, width, rng)
        detection = None
        if healthy is not None:
            most = np.array([MAX_PER_CLASS, min(each * (classes - 1), MAX_PROTOTYPES)])
            detection = fit_mixtures(points, is_fault.astype(np.int64), weights, most, width, rng)
        return cls(classes, healthy, detection, isolation)

    def ascended(
        self, points: Reals, labels: Integers, weights: Reals, rng: np.random.Generator
    ) -> "TwoStages":
        is_fault = labels != self.healthy
        detection = self.detection
        return replace(
            self,
            detection=detection and detection.ascended(points, 1 * is_fault, weights, rng),
            isolation=self.isolation.ascended(
                points[is_fault], labels[is_fault], weights[is_fault], rng
            ),
        )

    def log_posteriors(self, points: Reals) -> Reals:
        logs = self.isolation.log_posteriors(points, self.classes)
        if self.detection is not None:
            no_fault, any_fault = self.detection.log_posteriors(points, 2).T
            logs += any_fault[:, None]
            logs[:, self.healthy] = no_fault
        return logs

    def point_gradient(self, points: Reals, labels: Integers, weights: Reals) -> Reals:
        """The gradient of the log posteriors of the points' classes, by each point's place."""
        is_fault = labels != self.healthy
        # Any fault stands in for the healthy label, since it has no weight here.
        faults = np.where(is_fault, labels, self.isolation.owners[0])
        gradient = self.isolation.point_gradient(points, faults, weights * is_fault)
        if self.detection is not None:
            gradient += self.detection.point_gradient(points, is_fault.astype(np.int64), weights)
        return gradient

    def head(self, scaler: Scaler) -> PrototypeHead:
        """In integers, for points that are the `scaler`'s values over `SPREAD`."""

        def mixture(stage: Mixtures | None, group: int) -> Integers:
            if stage is None:
                return np.empty((0, len(scaler.index)), np.int64)
            return np.rint(stage.places[stage.owners == group] * SPREAD).astype(np.int64)

        return PrototypeHead(
            scaler,
            gain_for((self.detection or self.isolation).width * SPREAD),
            gain_for(self.isolation.width * SPREAD),
            [
                *(mixture(self.detection, group) for group in (0, 1)),
                *(mixture(self.isolation, label) for label in range(self.classes)),
            ],
        )
