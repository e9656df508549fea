"""Why an alarm was raised, in words and in the channel's units."""

from collections.abc import Sequence
from math import floor, log10
from typing import NamedTuple

import numpy as np

from stefdi.core import monitor_stage as tests
from stefdi.core.engine import MAX_COUNT, OVER_RANGE, UNDER_RANGE, Input
from stefdi.core.monitor_engine import SCORE_ONE
from stefdi.core.monitor_stage import HIGH, LOW, REASONS, Role
from stefdi.support.numbers import DIGITS, apart, places_for

SIZE_DIGITS = 3  # of a channel's noise or movement
_SIDES = {UNDER_RANGE: "under ", OVER_RANGE: "over "}
_LEVELS = {
    tests.LEVEL: "reading",
    tests.SHORT_MEAN: f"mean over {tests.SHORT_ROWS} rows",
    tests.LONG_MEAN: f"mean over {tests.LONG_ROWS} rows",
}
_APART = {
    tests.LEVEL: "",
    tests.SHORT_MEAN: f" over {tests.SHORT_ROWS} rows",
    tests.LONG_MEAN: f" over {tests.APART_ROWS} rows",
    tests.SIBLINGS: f" over {tests.APART_ROWS} rows",
}
_SIZES = {
    tests.ACTIVITY: "moving by {} a row",
    tests.ROUGHNESS: "noise of {} a row",
    tests.SWING: "swinging by {} about its mean",
}


class Explained(NamedTuple):
    """`value` and `bound` are in the channel's unit, or in rows for a matter of time."""

    reason: str
    score: float
    value: float
    bound: float
    detail: str


def _count_places(scale: Input) -> int:
    return floor(-scale.exponent * log10(2))


def amounts(values: Sequence[float], scale: Input, places: int | None = None) -> list[str]:
    """Each with its unit, rounded to about one ADC count or to `places`. Those that differ get
    enough digits to show it."""
    places = _count_places(scale) if places is None else places
    return [f"{text} {scale.unit}".rstrip() for text in apart(values, places)]


def _level(count: int, scale: Input) -> float:
    return float(scale.values({UNDER_RANGE: 0, OVER_RANGE: MAX_COUNT}.get(count, count)))


def _reading(count: int, scale: Input) -> str:
    return _SIDES.get(count, "") + amounts([_level(count, scale)], scale)[0]


def _beside_limits(
    count: int, value: float, limits: Sequence[float], scale: Input
) -> tuple[float, list[str]]:
    """The reading that raised an alarm; and it and the `limits` in words.

    An alarm that waited behind a graver one first shows in a later row than its cause. So that
    row's `value` stands in for a count out of range only if it is out of range on the same side.
    """
    level = _level(count, scale)
    is_beyond = (count == UNDER_RANGE and value < level) or (count == OVER_RANGE and value > level)
    if is_beyond and np.isfinite(value):
        # No count holds this reading, so it keeps more digits than a count has.
        places = max(places_for(value, DIGITS), _count_places(scale))
        reading = amounts([value, *limits], scale, places)[0]
        return value, [reading, *amounts([value, *limits], scale)[1:]]
    reading, *rest = amounts([level, *limits], scale)
    return level, [_SIDES.get(count, "") + reading, *rest]


def _explain_fixed_check(
    finding: np.void, watch: np.void, scale: Input, value: float
) -> tuple[float, float, str]:
    """Explain an alarm that has no learnt bound: no reading, out of range, or a fixed limit."""
    reason, count = REASONS[finding["reason"]], int(finding["reading"])
    if reason == "no reading":
        rows = int(finding["value"])
        return rows, int(finding["bound"]), f"no reading for {rows} rows"
    if reason == "below siblings":
        return np.nan, np.nan, "its cells have parted, and nothing shows which of them are wrong"
    if reason == "out of range":
        low, high = scale.values(watch["valid"]).tolist()
        level, (reading, least, most) = _beside_limits(count, value, [low, high], scale)
        detail = f"reading {reading}, where only {least} to {most} can be judged"
        return level, low if level < (low + high) / 2 else high, detail
    limit = _level(int(finding["bound"]), scale)
    level, (reading, bound) = _beside_limits(count, value, [limit], scale)
    detail = f"reading {reading}; the {reason} limit is {bound}"
    # A yellow alarm that stood behind a red one may show only once the reading has come back.
    is_back = level >= limit if reason.endswith("low") else level <= limit
    return level, limit, detail + ", which it passed in the rows before" * bool(is_back)


def _explain_run(finding: np.void, watch: np.void, scale: Input) -> tuple[float, float, str]:
    """Explain an alarm for staying too long at one value, or in one zone."""
    is_stuck, count = finding["test"] == tests.STUCK, int(finding["reading"])
    zone = int((count >= watch["cuts"]).sum())
    rate = max(int(watch["rates"][zone, 0 if is_stuck else 1]), 1)
    rows, most = -(-int(finding["value"]) // rate), int(finding["bound"]) // rate
    if not is_stuck:
        has_modes = (watch["cuts"] <= MAX_COUNT).sum() > 1
        place = "between its modes" if has_modes and zone % 2 else "in one part of its range"
        said = f"{place}, at {_reading(count, scale)}, for {rows} rows"
    elif watch["role"] == Role.CELL:
        said = f"at {_reading(count, scale)} for {rows} rows in which its siblings moved"
    else:
        said = f"at {_reading(count, scale)} for {rows} rows"
    return rows, most, f"{said}; expected at most {most}"


def _explain_measure(finding: np.void, watch: np.void, scale: Input) -> tuple[float, float, str]:
    """Explain an alarm for a level, a move or noise that is beyond its learnt bound."""
    test, counts = int(finding["test"]), np.array([finding["value"], finding["bound"]], float)
    is_high, is_cell = counts[0] > counts[1], watch["role"] == Role.CELL
    trained = watch["tests"]["bound"][test]
    of_late = " of late" if trained[LOW] < counts[1] < trained[HIGH] else ""
    expected = f"expected{of_late} {_at(is_high)}"
    if test in _LEVELS and not is_cell:
        value, bound = scale.values(counts).tolist()
        said, most = amounts([value, bound], scale)
        return value, bound, f"{_LEVELS[test]} {said}; {expected} {most}"
    value, bound = (counts * 2.0**scale.exponent / tests.per_count(test)).tolist()
    if test in _SIZES:
        size, most = apart([value, bound], max(places_for(value or bound, SIZE_DIGITS), 0))
        said = _SIZES[test].format(f"{size} {scale.unit}".rstrip())
        said += " more than its siblings explain" * bool(is_cell)
        return value, bound, f"{said}; {expected} {most}"
    size, most = amounts([abs(value), abs(bound)], scale)
    if test in _APART:
        side = "above" if is_high else "below"
        said = f"{size} {side} its place among its siblings{_APART[test]}"
    elif test == tests.SPIKE:
        said = f"a spike {size} {'up' if is_high else 'down'} in the row before"
    else:
        reading = _reading(int(finding["reading"]), scale)
        said = f"{'up' if is_high else 'down'} {size} in one row, to {reading}"
    return value, bound, f"{said}; expected{of_late} at most {most}"


def _at(is_high: bool) -> str:
    return "at most" if is_high else "at least"


def explain(finding: np.void, watch: np.void, scale: Input, reading: float) -> Explained:
    """Put an alarm into words. `watch` is the record of the watch that raised it.

    The core has no count for a `reading` that is out of range, so the caller gives it in its unit,
    or else NaN.
    """
    if finding["test"] == tests.TESTS:
        parts = _explain_fixed_check(finding, watch, scale, reading)
    elif finding["test"] in (tests.STUCK, tests.DWELL):
        parts = _explain_run(finding, watch, scale)
    else:
        parts = _explain_measure(finding, watch, scale)
    return Explained(REASONS[finding["reason"]], int(finding["score"]) / SCORE_ONE, *parts)
