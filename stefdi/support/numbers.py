"""Numbers as text, with enough digits that different values do not look the same."""

from collections.abc import Sequence
from math import floor, isclose, isfinite, log10

DIGITS = 6  # of a measured value, unless more are needed
DOUBLE_DIGITS = 16  # Seconds since 1970 need them all for a microsecond.
FINEST_PLACES = 9  # A time has at most nanoseconds, and any more places are the noise of a sum.
PLAIN_FROM, PLAIN_UNDER = 1000, 1e15  # Between these, `brief` may give more than six digits.
SHORT_DIGITS = 12  # A value with no more digits than this was written or rounded so on purpose.


def _magnitude(value: float) -> int:
    return floor(log10(abs(value))) + 1 if value and isfinite(value) else 1


def to_places(value: float, places: int) -> str:
    """With no exponent unless it is tiny or vast, and no zeros at the end of its fraction."""
    rounded = round(float(value), places) + 0.0
    return repr(rounded).removesuffix(".0")


def exactly(seconds: float) -> str:
    """A time, with all of its fraction."""
    if not 1 <= abs(seconds) < PLAIN_UNDER:
        return f"{seconds:.{SHORT_DIGITS}g}" if abs(seconds) < 1 else f"{seconds:.0f}"
    return to_places(seconds, min(DOUBLE_DIGITS - _magnitude(seconds), FINEST_PLACES))


def brief(value: float) -> str:
    """To six digits. A large value keeps its whole part, and its fraction too if that is short."""
    if not PLAIN_FROM <= abs(value) < PLAIN_UNDER:
        return f"{value:.6g}"
    short = f"{value:.{SHORT_DIGITS}g}"
    if "e" not in short and float(short) == value:
        return short
    return to_places(value, max(DIGITS - _magnitude(value), 0))


def places_for(value: float, digits: int) -> int:
    """The decimal places at which `value` has so many significant digits."""
    return digits - _magnitude(value)


def apart(values: Sequence[float], places: int) -> list[str]:
    """All to the same `places`, or to as many more as show every difference between them."""
    finite = {float(each) for each in values if isfinite(each)}
    while len({round(each, places) for each in finite}) < len(finite):
        places += 1
    return [to_places(each, places) for each in values]


def brief_beside(value: float, others: Sequence[float]) -> str:
    """As `brief`, with more digits if one of the `others` would look the same and is not."""
    text = brief(value)
    alike = [
        each
        for each in others
        if brief(each) == text and not isclose(each, value, rel_tol=10**-SHORT_DIGITS)
    ]
    return apart([value, *alike], places_for(value, DIGITS))[0] if alike else text
