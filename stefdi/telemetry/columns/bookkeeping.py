"""Columns of numbers that measure nothing: counters, identifiers and spare clocks."""

import re

import numpy as np

from stefdi.support.arrays import Floats
from stefdi.telemetry.tables.first_rows import (
    MIN_JUDGED_STEPS,
    Head,
    evenness,
    is_copy,
    is_whole,
    share,
)
from stefdi.telemetry.tables.headers import Header
from stefdi.telemetry.tables.units import quantity_named, words_of
from stefdi.telemetry.time.conventions import CALENDAR, has_time_name, may_be_time, time_unit

_INDEX_KEYS = ("", "index", "unnamed:0", "indexlevel0", "level0")
_COUNTER_WORD = re.compile(
    r"#|n|no|nr|num|number|row|line|id|idx|index|rec|record|seq\w*|\w*count(?:er)?|cnt|ctr|"
    r"samples?|scan|frame|packet|pkt|point|datapoint|entry|iter(?:ation)?"
)
# What stays the same for long, or only ever goes up by one.
_TALLY = re.compile(
    r"(?:.* )?(?:index|idx|id|no|nr|num|number|#|resets|reboots|boots|apid|version|serial)|"
    r"(?:.* )?(?:reset|reboot|boot|cycle) (?:count|counter|cnt)|cycle|step|reset|segment|"
    r"cyc count|loop|line|week|device|sat|satellite|norad|scid|vcid|station"
)
_ANNOTATION_KEYS = ("anomaly", "isanomaly", "changepoint")
# A monitor does not train on the rows that such a column marks. A plain `fault` may be telemetry.
_MARK = re.compile(
    r"(?:is|has)?(?:anomaly|anomalous|abnormal|outlier)(?:flag|label)?|is(?:fault|faulty)"
)
MARK = "a mark of anomalies"
_COUNT_UNITS = ("", "-", "#", "count", "counts", "samples")
_CALENDAR_KEYS = {"date", *(names[0] for names in CALENDAR.values()), "doy", "dayofyear"}
_UNITS_A_SECOND = np.array([1, 1e3, 1e6, 1e9, 1 / 60, 1 / 3600, 1 / 86400])


def _counts(head: Head, values: Floats, is_named: bool) -> bool:
    if not is_whole(values):
        return False
    for steps in (head.steps(values), Head(head.table).steps(values)):
        by_one = max(share(steps == 1), share(steps == -1))
        one_way = max(share(steps > 0), share(steps < 0))
        is_onward = one_way > 0.9 or (one_way > 0.3 and not (steps < 0).any())
        if is_named and len(steps) >= 2 and (by_one > 0.7 or is_onward):
            return True
        if len(steps) >= MIN_JUDGED_STEPS and by_one > 0.9:
            return True
    return False


def _keeps_time(head: Head, header: Header, values: Floats, seconds: Floats | None) -> bool:
    is_named = has_time_name(header) or time_unit(header) is not None
    if seconds is None:
        steps = head.steps(values)
        return is_named and share(steps > 0) > 0.01 and share(steps < 0) <= share(steps > 0) / 20
    earlier, later = head.pairs(np.isfinite(values) & np.isfinite(seconds))
    own, true = values[later] - values[earlier], seconds[later] - seconds[earlier]
    if len(own) < (3 if is_named else MIN_JUDGED_STEPS) or not true.any():
        return False
    if is_named:
        # It may be coarser or finer than the time, restart, or count ticks of any length.
        onward = own * np.sign(true.sum()) >= 0
        pace = own[onward].sum() / (true[onward].sum() or np.inf)
        is_paced = (np.abs(pace / _UNITS_A_SECOND - 1) < 0.05).any()
        return share(onward) > 0.9 and (is_paced or (is_whole(values) and share(own != 0) > 0.9))
    paces = own[true != 0] / true[true != 0]
    is_paced = (np.abs(np.median(paces) / _UNITS_A_SECOND[:4] - 1) < 1e-3).any()
    return bool(is_paced) and evenness(paces, 0.01) > 0.9


def has_counter_name(header: Header) -> bool:
    return any(map(_COUNTER_WORD.fullmatch, words_of(header.name))) or header.key == "...1"


def has_mark_name(header: Header) -> bool:
    return not header.unit and bool(_MARK.fullmatch(header.key))


def is_index(header: Header) -> bool:
    return header.key in _INDEX_KEYS


def bookkeeping(head: Head, header: Header, position: int, seconds: Floats | None) -> str | None:
    """What a column of numbers is, if it is no measurement. `seconds` are the first rows' times."""
    values, words = head.table.sample(position), words_of(header.name)
    quantity = quantity_named(header.name)
    if header.unit.lower() in _COUNT_UNITS:
        is_named = has_counter_name(header)
        if not quantity and not has_time_name(header) and _counts(head, values, is_named):
            return "a counter"
        if header.key in _ANNOTATION_KEYS and np.isin(values[~np.isnan(values)], (0, 1)).all():
            return MARK
        if words[-1:] == ["digits"] or (header.key in _CALENDAR_KEYS and is_whole(values)):
            return "a setting" if "digits" in words else "a part of the date"
        if quantity in (None, "other") and _TALLY.fullmatch(" ".join(words)) and is_whole(values):
            steps = head.steps(values)
            if share(steps == 0) > 0.8 or not len(steps) or words[-1] == "apid":
                return "a counter or an identifier"
    if may_be_time(header) and _keeps_time(head, header, values, seconds):
        return "a clock"
    if not header.unit and seconds is not None and is_copy(values, seconds):
        return "a copy of the time"
    return None


def is_ramp(head: Head, header: Header, position: int) -> bool:
    """Whether a column with no unit changes as evenly as a clock does."""
    steps = head.steps(head.table.sample(position)) if not header.unit else np.empty(0)
    return len(steps) >= 2 * MIN_JUDGED_STEPS and evenness(steps, 1e-3) > 0.95
