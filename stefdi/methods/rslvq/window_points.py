"""A window as a short vector for t-SNE and RSLVQ, and what `unknown` judges of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stefdi.core.sections import Section
from stefdi.core.shapelet_stages import PointsStage
from stefdi.core.stages import Scaler, StePronyStage
from stefdi.methods.common.channel_plan import FLOOR_SHARE, LOG_FLOORS, RAW_SEGMENTS
from stefdi.methods.common.network_head import fit_scaler, most_telling
from stefdi.methods.common.novelty import Dimensions, fit_novelty
from stefdi.methods.common.survey import SURVEY_WINDOWS, profile_for, survey
from stefdi.methods.common.training_set import TrainingSet, folds

MAX_POINTS = 48  # All channels share this many points, but each has at least `MIN_POINTS`.
MIN_POINTS = 4
JUDGED_POINTS = 3  # This many points of each channel decide whether a window is `unknown`.
NOVELTY_WINDOWS = 30_000


@dataclass(frozen=True)
class WindowPoints:
    """Each channel as the means of blocks of samples. Where those would lose a wave, its STE-Prony
    features come too, and where they would keep nothing that repeats, just one mean is left."""

    stages: list[PointsStage | StePronyStage]
    first_feature: int

    @classmethod
    def of(cls, data: TrainingSet, published: bool, rng: np.random.Generator) -> "WindowPoints":
        _, channels, window = data.samples.shape
        most = max(MAX_POINTS // channels, MIN_POINTS)
        coarsest = min(window.bit_length() - 1, 10)
        finest = next((s for s in range(coarsest) if window >> s <= most), coarsest)
        surveyed = data.sample(SURVEY_WINDOWS, rng)
        stages: list[PointsStage | StePronyStage] = []
        for channel in range(channels):
            profile = None if published else profile_for(channel, window)
            kind = profile and survey(surveyed, profile)
            shift = coarsest if kind and not (kind.is_smooth or kind.repeats) else finest
            stages.append(PointsStage(channel, shift, window >> shift))
            if kind and not kind.is_smooth:
                stages.append(StePronyStage(channel, min(RAW_SEGMENTS, window)))
        return cls(stages, data.conditions.shape[1])

    @property
    def sections(self) -> list[Section]:
        return [stage.section() for stage in self.stages]

    def _features_of_stages(self) -> list[NDArray[np.int64]]:
        ends = self.first_feature + np.cumsum([len(stage.feature_names) for stage in self.stages])
        return np.split(np.arange(ends[-1]), [self.first_feature, *ends[:-1]])[1:]

    def scaler(self, features: NDArray[np.int32], labels: NDArray[np.int64]) -> Scaler:
        """A channel's points share one scale, so that the quiet ones' noise is not blown up."""
        every = fit_scaler(features, list(range(features.shape[1])))
        for stage, own in zip(self.stages, self._features_of_stages(), strict=True):
            if isinstance(stage, PointsStage):
                every.shift[own] = every.shift[own].min()
        kept = most_telling(features, labels, every.index.tolist())
        return Scaler(every.index[kept], every.centre[kept], every.shift[kept])

    def novelty(
        self, data: TrainingSet, features: NDArray[np.int32], rng: np.random.Generator
    ) -> list[Section]:
        rows = np.sort(rng.permutation(len(data))[:NOVELTY_WINDOWS])
        data, features = data.subset(rows), features[rows]
        judged: dict[int, dict[int, float]] = {}  # for each channel, its features and their floors
        for stage, own in zip(self.stages, self._features_of_stages(), strict=True):
            if isinstance(stage, PointsStage):
                floor = max(FLOOR_SHARE * np.ptp(np.percentile(features[:, own], [1, 99])), 2)
                some = own[np.linspace(0, len(own) - 1, JUDGED_POINTS).astype(int)]
                floors = dict.fromkeys(some.tolist(), floor)
            else:
                named = zip(own.tolist(), stage.feature_names, strict=True)
                floors = {index: LOG_FLOORS[name] for index, name in named if name in LOG_FLOORS}
            judged.setdefault(stage.channel, {}).update(floors)
        sections, fold = [], folds(data, 4)
        for floors in judged.values():
            yes = np.ones(len(floors), bool)
            dimensions = Dimensions(
                np.array(list(floors)), 0 * yes, 0, np.array(list(floors.values())), yes, ~yes
            )
            sections.append(fit_novelty(features, data.labels, fold, dimensions, len(judged), rng))
        return sections
