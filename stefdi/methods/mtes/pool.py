"""All the candidate features as one table, with each one's cost, and the stages for a choice."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise

import numpy as np
from numpy.typing import NDArray

from stefdi.core.filter_stages import Filter, filter_sections
from stefdi.core.sections import Section
from stefdi.core.shapelet_stages import Contrast, Shapelet, contrast_section, shapelet_sections
from stefdi.methods.common.training_set import TrainingSet
from stefdi.methods.mtes import candidates, cycles

Columns = NDArray[np.int64]

PART_COLUMNS = 6000  # with 128 summaries, that is within the core's 8,192 features


def _runs(lengths: Sequence[int], first: int) -> list[Columns]:
    ends = first + np.cumsum([0, *lengths])
    return [np.arange(start, end) for start, end in pairwise(ends)]


@dataclass(frozen=True)
class Pool:
    """Its columns are the conditions, the poolings, the contrasts, then two for each shapelet."""

    window: int
    block_shift: int
    conditions: int
    filters: list[Filter]  # the summaries', the kernels, then the intervals
    contrasts: list[Contrast]  # between columns
    shapelets: list[Shapelet]
    summaries: Columns  # channels x the features of each
    kernels: list[Columns]  # the counts of each

    @classmethod
    def draw(cls, data: TrainingSet, block_shift: int, rng: np.random.Generator) -> "Pool":
        pyramid, conditions = (
            candidates.Pyramid.of(data, block_shift, rng),
            data.conditions.shape[1],
        )
        summaries = [f for c in range(pyramid.channels) for f in candidates.summary(pyramid, c)]
        kernels = candidates.draw_kernels(pyramid, rng)
        summed, *counted = _runs(
            [sum(len(each.poolings) for each in summaries), *(len(k.poolings) for k in kernels)],
            conditions,
        )
        summed = summed.reshape(pyramid.channels, -1)
        return cls(
            data.description.window,
            block_shift,
            conditions,
            [*summaries, *kernels, *candidates.draw_intervals(pyramid, rng)],
            candidates.draw_contrasts(summed, rng),
            candidates.draw_shapelets(data, rng),
            summed,
            counted,
        )

    @property
    def first_contrast(self) -> int:
        return self.conditions + sum(len(each.poolings) for each in self.filters)

    @property
    def first_shapelet(self) -> int:
        return self.first_contrast + len(self.contrasts)

    def __len__(self) -> int:
        return self.first_shapelet + 2 * len(self.shapelets)

    @property
    def compulsory(self) -> Columns:
        """The columns that every model has."""
        return np.arange(self.conditions + self.summaries.size)

    @property
    def compulsory_cycles(self) -> float:
        costs = self.costs[: len(self.compulsory)]
        return sum({work: cost for own in costs for work, cost in own.items()}.values())

    @property
    def linear_groups(self) -> list[Columns]:
        """What the linear head may have, in the groups that it takes or leaves whole."""
        return [*self.summaries, *self.kernels]

    @cached_property
    def costs(self) -> list[dict[object, float]]:
        """For each column, the cycles of each piece of work that it needs. Columns share some."""
        costs: list[dict[object, float]] = [{} for _ in range(self.conditions)]
        for index, each in enumerate(self.filters):
            costs += [
                {
                    index: cycles.responding(each),
                    (index, own): cycles.pooling(own.statistic, each.places),
                }
                for own in each.poolings
            ]
        costs += [{("contrast", each): cycles.CONTRAST} for each in self.contrasts]
        for shapelet in self.shapelets:
            series = "series", shapelet.channel, shapelet.block_shift
            costs += 2 * [
                {
                    series: cycles.shortening(self.window, shapelet.block_shift),
                    shapelet: cycles.sliding(shapelet, self.window),
                }
            ]
        return costs

    def stages(self, chosen: Columns) -> tuple[list[Section], Columns]:
        """Those that make the `chosen` and compulsory columns, and each column's feature, or -1."""
        is_made = np.zeros(len(self), bool)
        is_made[chosen] = is_made[self.compulsory] = True
        columns = _runs([len(each.poolings) for each in self.filters], self.conditions)
        filters, made = [], [np.arange(self.conditions)]
        for each, own in sorted(zip(self.filters, columns, strict=True), key=lambda p: p[0][:2]):
            if is_made[own].any():
                kept = np.flatnonzero(is_made[own])
                filters.append(each._replace(poolings=tuple(each.poolings[i] for i in kept)))
                made.append(own[kept])
        contrasts = np.flatnonzero(is_made[self.first_contrast : self.first_shapelet])
        is_slid = is_made[self.first_shapelet :].reshape(-1, 2).any(axis=1)
        made += [self.first_contrast + contrasts]
        made += [self.first_shapelet + np.flatnonzero(np.repeat(is_slid, 2))]
        order = np.concatenate(made)
        feature = np.full(len(self), -1)
        feature[order] = np.arange(len(order))
        between = [
            Contrast(is_ratio, feature[first], feature[second])
            for is_ratio, first, second in (self.contrasts[i] for i in contrasts)
        ]
        sections = chain(
            filter_sections(filters, self.block_shift),
            [contrast_section(between)] * bool(between),
            shapelet_sections([self.shapelets[i] for i in np.flatnonzero(is_slid)]),
        )
        return list(sections), feature

    def table(self, data: TrainingSet) -> NDArray[np.float32]:
        """Every column for every window, from the core: in parts, for its limit on features."""
        table = np.empty((len(data), len(self)), np.float32)
        for part in np.array_split(np.arange(len(self)), len(self) // PART_COLUMNS + 1):
            stages, feature = self.stages(part)
            table[:, part] = data.features(stages)[:, feature[part]]
        return table
