"""Which of a file's groups are separate recordings, and not parts of one."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from stefdi.telemetry.formats.arrays import CLOCKS, Array
from stefdi.telemetry.tables.headers import natural_key

_RUN = re.compile(
    r"(?:run|trial|test|sweep|shot|record|segment|capture|orbit|cycle)\w*\W*\d|"
    r".*(?:\d{4}[-/]\d\d|\d\d:\d\d)",
    re.IGNORECASE,
)


def _span(arrays: Sequence[Array]) -> tuple[Any, Any] | None:
    """The first and the last date of a group, if it has any."""
    clocks = {id(own.clock or own): (own.clock or own).values for own in arrays}
    dates = [own for own in clocks.values() if own.dtype.kind == "M"]
    return (min(map(np.min, dates)), max(map(np.max, dates))) if dates else None


def _recordings(groups: dict[str, list[Array]], depth: int) -> dict[str, list[Array]]:
    """Groups that follow each other in time, and all hold the first's signals, are recordings."""
    spans = {title: span for title, own in groups.items() if (span := _span(own))}
    found: dict[str, list[Array]] = {}
    end = None
    for title in sorted(spans, key=lambda title: spans[title][0]):
        if end is None or spans[title][0] > end:
            together = found[title] = []
            end = spans[title][1]
        together += groups[title]
        end = max(end, spans[title][1])
    signals = [
        {own.path[depth + 1 :] for own in arrays if own.values.dtype.kind != "M"}
        for arrays in found.values()
    ]
    if len(found) < 2 or not signals[0] or not all(signals[0] <= own for own in signals):
        return {}
    undated = [array for title, own in groups.items() if title not in spans for array in own]
    return {title: own + undated for title, own in found.items()}


def runs_in(arrays: Sequence[Array]) -> dict[str, list[Array]]:
    """Groups with the same vectors in each are runs, if their dates, names or lengths say so."""
    vectors = [array for array in arrays if array.values.ndim]
    depth = 0
    while all(array.path[depth + 1 :] for array in vectors):
        titles = sorted({array.path[depth] for array in vectors}, key=natural_key)
        if len(titles) != 1:
            break
        depth += 1
    else:
        return {}
    groups: dict[str, list[Array]] = {title: [] for title in titles}
    for array in vectors:
        groups[array.path[depth]].append(array)
    contents = {frozenset(array.path[depth + 1 :] for array in own) for own in groups.values()}
    is_timed = any(
        array.timebase or array.clock or array.path[-1].lower() in CLOCKS for array in vectors
    )
    is_uneven = not is_timed and len({len(array.values) for array in vectors}) > 1
    is_said = len(contents) == 1 and (is_uneven or all(map(_RUN.match, titles)))
    groups = groups if is_said else _recordings(groups, depth)
    for array in (array for array in arrays if not array.values.ndim):
        owner = array.path[depth] if array.path[depth + 1 :] else None
        for title in [owner] if owner in groups else groups:
            groups[title].append(array)
    return groups
