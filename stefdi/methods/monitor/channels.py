"""What a column is, by its name and its history, and the counts that suit it."""

import re

import numpy as np

from stefdi.core.engine import MID_COUNT, Input
from stefdi.methods.common.scaling import exponent_for
from stefdi.support.arrays import Floats
from stefdi.support.columns import AnyTable, extremes_of, pooled
from stefdi.telemetry.columns.states import MAX_STATES
from stefdi.telemetry.tables.first_rows import is_whole
from stefdi.telemetry.tables.headers import Header, suffix_unit
from stefdi.telemetry.tables.units import parse_unit, quantity_named, words_of

# A channel's counts reach this many times its largest reading, so it can double or change its sign.
LEVEL_HEADROOM = 2.2
RANGE_HEADROOM = 16  # The counts also reach this many times the history's range.
# The counts reach no more than this many times that range, so that a ripple still spans 8 or more.
RIPPLE_HEADROOM = 1024
# The counts of a column that has only ever been 0 reach this value, in steps of about a thousandth.
UNKNOWN_SCALE = 16
LIMIT_HEADROOM = 1.1  # The counts reach beyond a fixed limit, so that an alarm can say how far.
# A limit may coarsen the counts until a usual step is this many, or half as many once the size of a
# count is rounded up. The least margin is 2 counts, so coarser ones would widen the bounds.
STEP_COUNTS = 8
COUNTER_RISES = 50  # A counter has risen at least this often.
COUNTER_RESETS = 0.01  # A counter falls at most this often for each rise.
# A column that always restarts from the same top, to within this share of its range, is a sawtooth.
# It stays in that range, and so can be watched.
SAME_TOP = 0.1
# Less is asked of a column whose header says that it is a total, since a meter may idle for long.
TOTAL_RISES, TOTAL_RESETS = 5, 2
_ACCUMULATED = ("energy", "charge", "time")
RISES_PER_RESET = 10  # Such a column has risen at least this often for each of those resets.
_TOTAL_WORD = re.compile(r"\b(?:total|tot|throughput|odo\w*|hours|[km]?[wa]h)\b")
# These outrank a quantity in the name, as in `power_on_time`. "Total" does not: `Total voltage`.
_COUNTING_WORD = re.compile(r"\b(?:cum\w*|accum\w*|lifetime|cycles|hours|time$)\b")
_EVENT_WORD = re.compile(r"\b(?:error|fault|reset|trip)s?\b")
_BATTERY_WORD = re.compile(r"\b(?:[vut]?(?:batt?|battery|cell|pack)|ocv|capacity)\b")
# These say that a column is a state, which may rise for a while but has an end.
_STATE_UNIT = re.compile(r"%.*|percent|pct|[hkm]?(?:pa|bar|va|var)|psi.?|rpm|db.*|ppm|°|deg.*")
_STATE_WORDS = re.compile(r"\b(?:soc|dod|state of|level|pressure|humidity|speed|alt(?:itude)?)\b")


def quantity_of(header: Header) -> str | None:
    """What a column measures, by its unit or else by its name."""
    unit = parse_unit(header.unit or suffix_unit(header.name))
    return unit.quantity if unit else None if header.unit else quantity_named(header.name)


def is_discrete(header: Header, values: Floats) -> bool:
    """Whether a column is a flag or a mode: it has no unit, and only small whole values."""
    known = values[np.isfinite(values)]
    return not header.unit and is_whole(known) and bool(np.abs(known).max() <= MAX_STATES)


def is_counter(values: Floats, least_rises: int = COUNTER_RISES, resets: int = 0) -> bool:
    """Whether values only count up, as an uptime does, and so will leave any range."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    rises, tops = (steps > 0).sum(), values[:-1][steps < 0]
    is_sawtooth = len(tops) > 1 and np.ptp(tops) < SAME_TOP * np.ptp(values)
    is_onward = rises >= least_rises and len(tops) <= max(COUNTER_RESETS * rises, resets)
    return bool(is_onward and not is_sawtooth)


def is_total(header: Header, values: Floats) -> bool:
    """Whether a column accumulates. A voltage that rises through one charge does not."""
    quantity, words = quantity_of(header), " ".join(words_of(header.name))
    has_unit = bool(header.unit or suffix_unit(header.name))
    is_counting = bool(_COUNTING_WORD.search(words))
    is_measured = quantity not in (None, "other", *_ACCUMULATED) and (has_unit or not is_counting)
    if is_measured or "remaining" in words or _STATE_UNIT.fullmatch(header.unit.lower()):
        return False
    has_total_word, is_battery = _TOTAL_WORD.search(words), _BATTERY_WORD.search(words)
    is_state = _STATE_WORDS.search(words) or (is_battery and quantity is None and not has_unit)
    is_state = is_state or ("stored" in words and quantity in ("energy", "charge"))
    if is_state and not (has_total_word or is_counting):
        return False
    if is_counter(values):
        return True
    # A few rises do not show that a battery's energy or a count of rare events will leave a range.
    is_meter = has_total_word or "lifetime" in words or (quantity == "energy" and not is_battery)
    if not is_meter or _EVENT_WORD.search(words):
        return False
    # A meter may read 0 while it sleeps or its link is down.
    awake = values[np.isfinite(values) & (values != 0)]
    resets = min(TOTAL_RESETS, (np.diff(awake) > 0).sum() // RISES_PER_RESET)
    return is_counter(awake, TOTAL_RISES, resets)


def _own_reach(header: Header, values: AnyTable) -> tuple[float, float]:
    """The middle of the counts that suit the history alone, and how far they reach to each side.

    They are centred on zero, unless that would make them too coarse for a small ripple.
    """
    low, high = extremes_of(values)
    half = max(LEVEL_HEADROOM * max(-low, high), RANGE_HEADROOM * (high - low))
    if all(is_discrete(header, own) for own in values.T):
        return 0, max(half, MAX_STATES + 1)  # Any code may come, though the history has shown one.
    if not half:
        unit = parse_unit(header.unit)
        return 0, UNKNOWN_SCALE / max(unit.factor if unit else 1, 1)
    if high > low and half > RIPPLE_HEADROOM * (high - low):
        middle = (low + high) / 2
        return middle, max(RIPPLE_HEADROOM * (high - low), abs(middle) / 2**16)
    return 0, half


def _moves(values: Floats) -> Floats:
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    return steps[steps > 0]


def _widest_reach(values: AnyTable) -> float:
    """How far the counts may reach for a limit's sake: the history's steps must still show."""
    moves, (low, high) = pooled(_moves, values), extremes_of(values)
    if not len(moves):
        return RIPPLE_HEADROOM / RANGE_HEADROOM * max(-low, high)
    return float(min(MID_COUNT / STEP_COUNTS * np.median(moves), RIPPLE_HEADROOM * (high - low)))


def scale_for(header: Header, values: AnyTable, limits: Floats) -> Input:
    """Choose the ADC counts of some like channels, whose history is rows x channels.

    The counts cover each finite limit too, unless that would make them too coarse for the history.
    They then go as far towards it as they can.
    """
    middle, half = _own_reach(header, values)
    limits = limits[np.isfinite(limits)]
    wanted = LIMIT_HEADROOM * np.abs(limits - middle).max(initial=0)
    if wanted > half:
        half = min(wanted, max(half, _widest_reach(values)))
    exponent = exponent_for(header, half / MID_COUNT)
    if wanted > (reach := MID_COUNT * 2.0**exponent):
        low, high = extremes_of(values)
        # A side with no limit keeps half of its room, for the faults that the learnt bounds find.
        spare = reach / 2 - (high - low) / 2
        centre = (min(limits.min(), low) + max(limits.max(), high)) / 2
        middle = float(np.clip(centre, (low + high) / 2 - spare, (low + high) / 2 + spare))
    return Input(*header, exponent, round(middle / 2.0**exponent))
