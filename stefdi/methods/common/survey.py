"""What kind of signal a channel is, which settles the stages that it gets."""

from dataclasses import dataclass

import numpy as np

from stefdi.core.stages import BLOCK, ProfileStage
from stefdi.methods.common.training_set import TrainingSet

SURVEY_WINDOWS = 3000
SEGMENTS = 6
BINS_A_SEGMENT = 4
# A channel is AC if more than this share of its variance lies between neighbouring samples.
SHARE_LOST = 0.1
SHARE_REPEATED = 0.25


@dataclass(frozen=True)
class Survey:
    is_smooth: bool  # time bin means hold all of it but white noise
    repeats: bool  # windows of a class have one shape, in step with the window


def profile_for(channel: int, window: int) -> ProfileStage | None:
    """The finest usual profile that the window has samples for."""
    blocks = window // BLOCK
    if blocks < 3:
        return None
    segments = min(SEGMENTS, blocks)
    return ProfileStage(channel, segments, min(BINS_A_SEGMENT, blocks // segments))


def survey(data: TrainingSet, profile: ProfileStage) -> Survey:
    samples = data.samples[:, profile.channel].astype(float)
    edges = np.linspace(0, samples.shape[1], profile.bins + 1).astype(int)
    widths = np.diff(edges)
    bins = np.add.reduceat(samples, edges[:-1], axis=1) / widths
    within = ((samples - np.repeat(bins, widths, axis=1)) ** 2).sum(axis=1).mean()
    within /= samples.shape[1] - profile.bins
    white = (np.diff(samples) ** 2).mean() / 2
    is_smooth = abs(within - white) <= SHARE_LOST * samples.var()

    shapes = bins - bins.mean(axis=1, keepdims=True)
    shared = 0.0
    for label in np.unique(data.labels):
        own = shapes[data.labels == label]
        if len(own) > 1:
            # Products of different windows, so that chance adds nothing on average.
            shared += ((own.sum(axis=0) ** 2).sum() - (own**2).sum()) / (len(own) - 1)
    signal = (shapes**2).sum() - len(shapes) * (white / widths).sum()
    repeats = shared > SHARE_REPEATED * max(signal, 0.1 * (shapes**2).sum())
    return Survey(bool(is_smooth), bool(repeats))
