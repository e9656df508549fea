"""A sweep's time bins in vectorised numpy, and a scikit-learn network on them: the peers' side."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from stefdi.support.arrays import Floats
from tools.data.panel_windows import PAPER_DOMAIN, PanelWindows, draw_points, draw_windows

SEGMENTS, BINS = 6, 24
# The correction that the trainer finds for the panel, by log2 of irradiance and by temperature.
CENTRES = np.array([10.0703, 28])
GAINS = np.array([-1.06464, 0.00281715])
STRETCHES = np.array([0.0224457, -0.00249004])


def four_features(energy: Floats) -> Floats:
    now, last, older = energy[:, 2:], energy[:, 1:-1], energy[:, :-2]
    pairs = (now, last), (now, older), (last, last), (last, older), (older, older)
    r01, r02, r11, r12, r22 = (np.einsum("ij,ij->i", a, b) for a, b in pairs)
    determinant = r11 * r22 - r12 * r12 + 1e-9
    total = energy.sum(axis=1) - (energy[:, 0] + energy[:, -1]) / 2
    p1, p2 = (r12 * r02 - r22 * r01) / determinant, (r12 * r01 - r11 * r02) / determinant
    return np.stack([p1, p2, np.log2(energy.var(axis=1) + 1), np.log2(total + 1)], axis=1)


def published_features(power: Floats, _conditions: Floats) -> Floats:
    segments = power.reshape(len(power), 50, -1)
    return four_features(np.einsum("ijk,ijk->ij", segments, segments))


def default_features(power: Floats, conditions: Floats) -> Floats:
    """Conditions, noise, segment means, time bin means and the four."""
    slow = np.stack([np.log2(conditions[:, 0]), conditions[:, 1]], axis=1)
    gain, stretch = np.exp2((slow - CENTRES) @ GAINS), 1 + (slow - CENTRES) @ STRETCHES
    blocks = power[:, 0::4] + power[:, 1::4] + power[:, 2::4] + power[:, 3::4]
    width = blocks.shape[1] * stretch / BINS
    edges = np.minimum(np.outer(width, np.arange(1, BINS + 1)), blocks.shape[1])
    last = np.ceil(edges).astype(int) - 1
    so_far = np.take_along_axis(blocks.cumsum(axis=1), last, 1)
    so_far -= np.take_along_axis(blocks, last, 1) * (last + 1 - edges)
    bins = np.diff(so_far, prepend=0) * (gain / (4 * width))[:, None]
    segments = bins.reshape(len(bins), SEGMENTS, -1).mean(axis=2)
    noise = np.log2(np.abs(power[:, 0::4] - power[:, 1::4]).sum(axis=1) * gain + 1)
    return np.hstack([slow, noise[:, None], segments, bins, four_features(segments**2)])


def peer_windows(points: int, seed: int) -> PanelWindows:
    rng = np.random.default_rng(seed)
    return draw_windows(draw_points(PAPER_DOMAIN, points, rng), (0, 0.3), 1, rng)


def fit_peer(features: Floats, windows: PanelWindows, hidden: int) -> Pipeline:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        network = MLPClassifier((hidden,), learning_rate_init=0.01, max_iter=60, random_state=0)
        return make_pipeline(StandardScaler(), network).fit(features, windows.labels)
