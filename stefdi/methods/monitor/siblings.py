"""Which channels are siblings."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from stefdi.core.monitor_stage import MIN_SIBLINGS, Group
from stefdi.errors import require
from stefdi.methods.common.packs import are_cells, is_steady, range_of, sample_of
from stefdi.support.arrays import Floats
from stefdi.support.columns import AnyTable
from stefdi.telemetry.tables.headers import Header, matching
from stefdi.telemetry.tables.units import words_of

MIN_VALUES = 4  # A flag has fewer distinct values, and cannot be said to move with anything.
SAME_LEVEL = 0.03  # Cells stand within this share of their level of each other.
ODD_CELL = 0.2  # A cell within this share of the level still belongs to a pack of the others.
CLOSE = 0.1  # Siblings usually move together to within this share of their range.
TOGETHER = 0.3  # A pack's cells are seldom further apart than this share of their range.
CORRELATED = 0.7  # Siblings correlate at least this well with the mean of the others.
MANY_CELLS = 8  # This many channels at one level are a pack, even if they never moved.
FIRST_TAG = 100  # No pack of under `MANY_CELLS` has a cell with so high a number.
_INDEX = re.compile(r"\d+|[+-]?\b[a-z]\b[+-]?|[xyz]\W?(?:p|m|n|pos|neg|plus|minus)\b|[pmn][xyz]\b")


def _stem(header: Header) -> tuple[str, str]:
    """A name without its number, letter or face, and its unit."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header.name).casefold()
    # What is left of a name such as V_1 or T2 is one letter, which is then no index.
    first = words[:1] if re.match(r"[a-z]\W*(\d|[+-]?[xyz]\b)", words) else ""
    return first + re.sub(r"\W", "", _INDEX.sub("", words)), header.unit


def _are_near(
    values: Floats, reference: Floats, level_share: float = SAME_LEVEL
) -> NDArray[np.bool_]:
    """For each column, whether it moves with `reference`, or holds the same steady level."""
    apart = values - reference[:, None]
    offset = np.median(apart, axis=0)
    size = np.minimum(range_of(values), range_of(reference))
    is_level = np.median(np.abs(apart), axis=0) <= level_share * abs(np.median(reference))
    moves_alike = np.median(np.abs(apart - offset), axis=0) <= CLOSE * size
    moves_alike &= np.abs(offset) <= TOGETHER * size
    return np.asarray(moves_alike | is_level & is_steady(reference))


def _clusters(values: Floats) -> Iterator[list[int]]:
    """Split columns with like names into the sets whose values stay near each other."""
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


def _may_be_cells(headers: Sequence[Header]) -> bool:
    """Whether names allow a pack. Points along a bus differ by their wiring, which is no fault.

    They are told by their name, or by numbers that are instruments' tags and count nothing.
    """
    numbers = sorted(int(each) for own in headers for each in re.findall(r"\d{1,9}", own.name)[-1:])
    are_tags = bool(numbers) and numbers[0] >= FIRST_TAG and np.ptp(numbers) >= len(numbers)
    is_bus = {"bus", "rail"} & set(words_of(headers[0].name))
    return not (are_tags or is_bus)


def _kind(headers: Sequence[Header], values: Floats) -> str | None:
    """Whether these columns are a "pack", other "siblings", or neither (None).

    A pack moves as one. Other siblings mostly move together, or hold one level.
    """
    median = np.median(values, axis=1)
    apart = values - median[:, None]
    apart -= np.median(apart, axis=0)
    tail = np.median(np.percentile(np.abs(apart), 98, axis=0))
    others = (values.sum(axis=1, keepdims=True) - values) / (values.shape[1] - 1)
    own, others = values - values.mean(axis=0), others - others.mean(axis=0)
    sizes = np.sqrt((own**2).sum(axis=0) * (others**2).sum(axis=0))
    is_correlated = np.median((own * others).sum(axis=0) - CORRELATED * sizes) > 0
    if are_cells(values):
        is_pack = (is_correlated and _may_be_cells(headers)) or len(headers) >= MANY_CELLS
        return "pack" if is_pack else "siblings"
    if not is_correlated:
        return None
    return "pack" if tail <= TOGETHER * range_of(median) else "siblings"


def find_groups(headers: Sequence[Header], values: AnyTable) -> list[Group]:
    """Channels whose names differ only by an index, and whose histories bear that out."""
    by_stem: dict[tuple[str, str], list[int]] = {}
    for index, header in enumerate(headers):
        by_stem.setdefault(_stem(header), []).append(index)
    groups = []
    for named in (each for each in by_stem.values() if len(each) >= MIN_SIBLINGS):
        sample = sample_of(values[:, named])
        for cluster in _clusters(sample):
            if kind := _kind([headers[named[each]] for each in cluster], sample[:, cluster]):
                groups.append(Group(tuple(named[each] for each in cluster), kind == "pack"))
    return groups


def given_groups(
    headers: Sequence[Header], values: AnyTable, names: Sequence[Sequence[str]]
) -> list[Group]:
    """The groups that the user has named. The history decides only which of them are packs."""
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
        kind = _kind([headers[each] for each in channels], sample_of(values[:, channels]))
        groups.append(Group(tuple(channels), kind == "pack"))
    return groups
