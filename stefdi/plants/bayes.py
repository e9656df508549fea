"""The best that any classifier can do on a panel: Bayes' rule, knowing the plant and the noise."""

import numpy as np
from scipy.special import softmax

from stefdi.plants.panel import Panel
from stefdi.support.arrays import Floats

QUIETEST = 1e-4  # a noise level that stands in for none


def templates(panel: Panel, irradiance: Floats, temperature: Floats) -> Floats:
    """The noise-free power of every state: cases x states x time."""
    return np.stack([panel.power(fault, irradiance, temperature) for fault in panel.faults], axis=1)


def posterior(panel: Panel, power: Floats, expected: Floats, noise: Floats) -> Floats:
    """P(class | window), for equally likely classes whose states are equally likely.

    `power` is cases x windows x time, `expected` is those cases' `templates`, and `noise` is the
    level of each window. The result is cases x windows x classes.
    """
    membership = np.array([[f.label == label for label in panel.labels] for f in panel.faults])
    prior = (membership / membership.sum(axis=0)).sum(axis=1)
    fit = power @ expected.transpose(0, 2, 1) - (expected**2).sum(axis=2)[:, None] / 2
    variance = (np.maximum(noise, QUIETEST) * panel.peak_power) ** 2
    states = softmax(fit / variance[..., None] + np.log(prior), axis=2)
    return np.asarray(states @ membership)
