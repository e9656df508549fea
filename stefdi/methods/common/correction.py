"""Learning how the conditions scale a channel and stretch it in time.

On a solar panel, light scales the current, and heat and dimness draw every knee of the sweep toward
its start. Undoing both leaves each fault one shape across the orbit. Nothing here knows that: the
search keeps whatever makes the windows of each class most alike, and nothing if nothing does.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from stefdi.core.stages import OCTAVE, Correction, ProfileStage
from stefdi.methods.common.training_set import TrainingSet, is_light

GAIN_ONE = 2**24
STRETCH_ONE = 2**26
WORTHWHILE = 0.15  # the least fall in the log of the scatter; less is likely chance
FIRST_STEP = 0.03


class _Scatter:
    """How far windows lie from their class's mean shape, for a trial correction."""

    def __init__(self, data: TrainingSet, profile: ProfileStage) -> None:
        self.data, self.profile = data, profile
        count = len(data.description.conditions)
        features = data.features([profile.section()])
        self.centres = np.median(features[:, :count], axis=0).round()
        self.changes = features[:, :count] - self.centres
        self.spreads = np.maximum(self.changes.std(axis=0), 1)
        self.first_bin = count + profile.feature_names.index("bin_0")
        noise = features[:, count + profile.feature_names.index("corrected_noise")]
        self.floor = (0.002 * self._bins(features).std()) ** 2 + 1
        self.weights = 1 / (noise.astype(float) ** 2 + 100 * self.floor)
        self.members = np.eye(len(data.description.classes))[data.labels]

    def _bins(self, features: NDArray[np.int32]) -> NDArray[np.int32]:
        return features[:, self.first_bin : self.first_bin + self.profile.bins]

    def stage(self, trial: NDArray[np.float64]) -> ProfileStage:
        """`trial` is each condition's gain in octaves, then its stretch, for one spread of it."""
        fields = trial.reshape(2, -1) / self.spreads * [[GAIN_ONE], [STRETCH_ONE]]
        table = np.vstack([self.centres, np.clip(fields, -32767, 32767).round()]).astype(int)
        return replace(
            self.profile, corrections=tuple(Correction(*row) for row in table.T.tolist())
        )

    def __call__(self, trial: NDArray[np.float64]) -> float:
        stage = self.stage(trial)
        gain = np.exp2(
            np.clip(self.changes @ [c.gain for c in stage.corrections] / GAIN_ONE, -5, 5)
        )
        bins = self._bins(self.data.features([stage.section()]))
        weighted = self.members.T * (self.weights / gain**2)
        means = weighted @ bins / np.maximum(weighted.sum(axis=1, keepdims=True), 1e-300)
        # Measured before the gain, or shrinking everything would win. The logarithm lets the tight
        # classes lead, since a class with several modes is scattered whatever the correction.
        misses = ((bins - means[self.data.labels]) ** 2).mean(axis=1) / gain**2
        return float(np.log(misses + self.floor).mean())


def fit_correction(data: TrainingSet, profile: ProfileStage, repeats: bool) -> ProfileStage:
    """`profile` with its correction, or as it is where none helps.

    Without a repeating shape only light is corrected for: temperature merely goes along with other
    things, such as eclipse, and a gain fitted to that would blur the channel's modes.
    """
    conditions = data.description.conditions
    if not conditions or data.description.channels[profile.channel].offset:
        return profile
    scatter = _Scatter(data, profile)
    varies = scatter.changes.std(axis=0) > 1
    lit = varies & [is_light(condition) for condition in conditions]
    nothing = np.zeros(2 * len(conditions))
    per_light = np.concatenate([-scatter.spreads / OCTAVE * lit, nothing[len(conditions) :]])
    start = min(nothing, per_light, key=scatter)
    free = np.flatnonzero(
        np.concatenate([varies, varies] if repeats else [lit, np.zeros_like(lit)])
    )
    if len(free) == 0:
        return profile

    def trial(moves: NDArray[np.float64]) -> NDArray[np.float64]:
        moved = start.copy()
        moved[free] += moves
        return moved

    simplex = np.vstack([np.zeros(len(free)), -FIRST_STEP * np.eye(len(free))])
    options = {"initial_simplex": simplex, "xatol": 2e-4, "fatol": 1e-4, "maxfev": 150 * len(free)}
    found = minimize(lambda m: scatter(trial(m)), simplex[0], method="Nelder-Mead", options=options)
    # Noise is scatter that no correction removes, so on a repeating shape any clear fall is real.
    needed = WORTHWHILE / 10 if repeats and len(data) >= 500 else WORTHWHILE
    return scatter.stage(trial(found.x)) if scatter(nothing) - found.fun > needed else profile
