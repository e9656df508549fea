"""Which channels are siblings, and where each usually stands among the others."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core.monitor_stage import LONG_ROWS, MIN_SIBLINGS, PATTERN_ONE, Group
from stefdi.errors import require
from stefdi.telemetry.headers import Header, matching
from stefdi.telemetry.windows import Floats

SAMPLE_ROWS = 2000  # compared, to find the groups
MIN_VALUES = 4  # a flag has too few to move with anything
SAME_LEVEL = 0.03  # of their level: cells stand this close
ODD_CELL = 0.2  # of the level: a cell that is this close still belongs with them
CLOSE = 0.1  # of their range: siblings' usual distance
TOGETHER = 0.3  # of their range: a pack's cells are seldom further apart
CORRELATED = 0.7
MANY_CELLS = 8  # so many at one level are a pack, even if the history never saw them move
PATTERN_CELLS = 16  # with fewer, one failing cell would pull the pattern after it
_INDEX = re.compile(r"\d+|[+-]?\b[a-z]\b[+-]?|[xyz]\W?(?:p|m|n|pos|neg|plus|minus)\b|[pmn][xyz]\b")


def _stem(header: Header) -> tuple[str, str]:
    """A name without its number, letter or face, and its unit."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header.name).casefold()
    # What is left of a name such as V_1 or T2 is one letter, which is then no index.
    first = words[:1] if re.match(r"[a-z]\W*(\d|[+-]?[xyz]\b)", words) else ""
    return first + re.sub(r"\W", "", _INDEX.sub("", words)), header.unit


def _range(values: Floats) -> Floats:
    return np.asarray(np.subtract(*np.percentile(values, [99, 1], axis=0)))


def _are_near(
    values: Floats, reference: Floats, level_share: float = SAME_LEVEL
) -> NDArray[np.bool_]:
    apart = values - reference[:, None]
    offset = np.median(apart, axis=0)
    size = np.minimum(_range(values), _range(reference))
    is_level = np.median(np.abs(apart), axis=0) <= level_share * abs(np.median(reference))
    moves_alike = np.median(np.abs(apart - offset), axis=0) <= CLOSE * size
    moves_alike &= np.abs(offset) <= TOGETHER * size
    return np.asarray(moves_alike | is_level & is_steady(reference))


def is_steady(level: Floats) -> bool:
    """Whether it stays far from zero, as a cell's voltage does."""
    return bool(abs(np.median(level)) > 2 * _range(level))


def are_cells(values: Floats) -> bool:
    """Whether these columns hold one steady level so closely that an offset is a fault."""
    values = _sample(values)
    median = np.median(values, axis=1)
    offsets = np.abs(np.median(values - median[:, None], axis=0))
    return is_steady(median) and bool(np.median(offsets) <= SAME_LEVEL / 3 * abs(np.median(median)))


def _sample(values: Floats) -> Floats:
    """Some rows with nothing missing: a column's last reading stands until its next."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    held = np.maximum.accumulate(rows, axis=0)[:: len(values) // SAMPLE_ROWS + 1]
    return np.take_along_axis(values, np.maximum(held, np.isnan(values).argmin(axis=0)), axis=0)


def _clusters(values: Floats) -> Iterator[list[int]]:
    left = [i for i, column in enumerate(values.T) if len(np.unique(column)) >= MIN_VALUES]
    for seed in list(left):
        if seed not in left:
            continue
        near = _are_near(values[:, left], values[:, seed])
        if near.sum() >= MIN_SIBLINGS - 1:
            own = values[:, left][:, near]
            share = ODD_CELL if are_cells(own) and 2 * near.sum() > len(left) else SAME_LEVEL
            near = _are_near(values[:, left], np.median(own, axis=1), share)
        if near.sum() >= MIN_SIBLINGS:
            yield np.array(left)[near].tolist()
            left = np.array(left)[~near].tolist()


def _kind(values: Floats) -> str | None:
    """A pack moves as one. Other siblings mostly do, or hold one level. None if they do neither."""
    median = np.median(values, axis=1)
    apart = values - median[:, None]
    apart -= np.median(apart, axis=0)
    tail = np.median(np.percentile(np.abs(apart), 98, axis=0))
    others = (values.sum(axis=1, keepdims=True) - values) / (values.shape[1] - 1)
    own, others = values - values.mean(axis=0), others - others.mean(axis=0)
    sizes = np.sqrt((own**2).sum(axis=0) * (others**2).sum(axis=0))
    is_correlated = np.median((own * others).sum(axis=0) - CORRELATED * sizes) > 0
    if are_cells(values):
        return "pack" if is_correlated or values.shape[1] >= MANY_CELLS else "siblings"
    if not is_correlated:
        return None
    return "pack" if tail <= TOGETHER * _range(median) else "siblings"


def find_groups(headers: Sequence[Header], values: Floats) -> list[Group]:
    """Channels whose names differ only by an index, and whose histories bear that out."""
    by_stem: dict[tuple[str, str], list[int]] = {}
    for index, header in enumerate(headers):
        by_stem.setdefault(_stem(header), []).append(index)
    groups = []
    for named in (each for each in by_stem.values() if len(each) >= MIN_SIBLINGS):
        sample = _sample(values[:, named])
        for cluster in _clusters(sample):
            if kind := _kind(sample[:, cluster]):
                groups.append(Group(tuple(named[each] for each in cluster), kind == "pack"))
    return groups


def given_groups(
    headers: Sequence[Header], values: Floats, names: Sequence[Sequence[str]]
) -> list[Group]:
    groups: list[Group] = []
    for own in names:
        channels, said = matching(headers, own), ", ".join(own)
        require(
            len(channels) >= MIN_SIBLINGS,
            f"Siblings are {MIN_SIBLINGS} channels or more, and {said} matches {len(channels)}.",
        )
        require(
            len({headers[each].unit for each in channels}) == 1,
            f"The siblings {said} must have one unit.",
        )
        require(
            not any(set(channels) & set(group.channels) for group in groups),
            f"A channel can be in one group of siblings, and {said} repeats one.",
        )
        groups.append(Group(tuple(channels), _kind(_sample(values[:, channels])) == "pack"))
    return groups


class Places(NamedTuple):
    """Of each sibling, from the median, in counts."""

    apart: Floats
    pattern: Floats  # in `PATTERN_ONE`s; all 0 if the group follows none

    @property
    def norm(self) -> int:
        return round(float((self.pattern**2).sum()) / PATTERN_ONE)


def _without_excuses(offsets: Floats) -> Floats:
    """A cell that is already far from the others in the history must not have that as its norm."""
    if len(offsets) < PATTERN_CELLS:
        most = 2 * np.quantile(np.abs(offsets), 0.7, method="lower")
        return np.asarray(offsets.clip(-most, most))
    low, high = np.quantile(offsets, [0.1, 0.9])
    return np.asarray(offsets.clip(low - (high - low) / 4, high + (high - low) / 4))


def _imbalance(apart: Floats) -> Floats:
    """Each cell's mean distance, less any steady offset that does not swell with the pattern."""
    blocks = np.array_split(apart, max(len(apart) // LONG_ROWS, 1))
    slow = np.array([block.mean(axis=0) for block in blocks])
    middle = slow.mean()
    slow -= slow.mean(axis=1, keepdims=True)
    usual = slow.mean(axis=0)
    pattern = _without_excuses(usual)
    if len(slow) >= MANY_CELLS and pattern.any():
        sizes = slow @ pattern / (pattern @ pattern)
        steady = np.linalg.lstsq(np.column_stack([np.ones(len(slow)), sizes]), slow)[0][0]
        steady -= np.median(steady)
        most = 2 * np.quantile(np.abs(steady), 0.9)
        usual = usual - (steady - steady.clip(-most, most))
    return np.asarray(_without_excuses(usual) + middle)


def places_of(apart: Floats, are_cells: bool) -> Places:
    """`apart` is rows x siblings from their median, with NaN where there is no reading."""
    usual = np.nanmedian(apart, axis=0)
    if not are_cells:
        return Places(usual, 0 * usual)
    apart = np.where(np.isnan(apart), usual, apart)
    if len(usual) < PATTERN_CELLS:
        return Places(_without_excuses(apart.mean(axis=0)), 0 * usual)
    usual = _imbalance(apart)
    centred = usual - usual.mean()
    return Places(usual, np.rint(127 * centred / max(np.abs(centred).max(), 1e-9)))
