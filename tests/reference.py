"""Floating-point references, and small signals and models for tests."""

from functools import cache

import numpy as np

from stefdi import StePronyClassifier


def ste_prony(window, segments):
    edges = np.arange(segments) * len(window) // segments
    energy = np.add.reduceat(np.asarray(window, float) ** 2, edges)
    past = np.stack([energy[1:-1], energy[:-2]], axis=1)
    p1, p2 = np.linalg.lstsq(past, -energy[2:], rcond=1e-12)[0]
    return np.array([p1, p2, energy.var(), np.trapezoid(energy)])


def waves(amplitudes, cases, seed, length=120, noise=0.03):
    """Three-phase AC at a random phase, a class for each row of `amplitudes`."""
    rng = np.random.default_rng(seed)
    labels = np.arange(cases * len(amplitudes)) % len(amplitudes)
    sizes = np.asarray(amplitudes, float)[labels]
    phases = rng.uniform(0, 7, (len(labels), 1)) + np.arange(sizes.shape[1]) * 2 * np.pi / 3
    clean = sizes[..., None] * np.sin(0.38 * np.arange(length) + phases[..., None])
    return clean + rng.normal(0, noise, clean.shape), labels


def levels(values, cases, seed, length=48, noise=0.02):
    """One noisy channel at each of some levels."""
    rng = np.random.default_rng(seed)
    labels = np.arange(cases * len(values)) % len(values)
    return rng.normal(np.asarray(values, float)[labels, None], noise, (len(labels), length)), labels


AC_CLASSES = [[1, 1, 1], [1.3, 1, 1], [1, 1, 0.7]]
HOSTILE_LABELS = ["*/ int x; /*", 'say "hi"\\', "<script>alert(1)</script>", "=1+1", "??/ $x$ é\n"]


@cache
def ac_model():
    X, y = waves(AC_CLASSES, 60, 0)
    estimator = StePronyClassifier(channels=["a [A]", "b [A]", "c [A]"])
    return estimator.fit(X, np.array(["healthy", "high a", "low c"])[y]).model_


@cache
def hostile_model():
    X, y = levels([1, 2, 3, 4, 5], 30, 0)
    estimator = StePronyClassifier(channels=["x */ <b> [<i>]"], healthy="=1+1")
    return estimator.fit(X, np.array(HOSTILE_LABELS)[y]).model_
