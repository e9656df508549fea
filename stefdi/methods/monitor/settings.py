"""What a user may choose of a monitor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from numbers import Integral, Real

import numpy as np

from stefdi.core.engine import MAX_COUNT
from stefdi.core.monitor_stage import MAX_LIMIT_PERSISTENCE
from stefdi.errors import require
from stefdi.methods.monitor.rarity import Rarity
from stefdi.support.arrays import Floats
from stefdi.telemetry.tables.headers import Header, matching

Span = tuple[float | None, float | None]
MIN_SENSITIVITY, MAX_SENSITIVITY = 0.1, 10
# These are in a million rows. Alarms under 100 rows apart count as one, which sets the most.
MIN_FALSE_ALARMS, DEFAULT_FALSE_ALARMS, MAX_FALSE_ALARMS = 0.1, 40.0, 10_000


@dataclass(frozen=True)
class Settings:
    sensitivity: float = 1.0  # every margin is divided by it
    siblings: Sequence[Sequence[str]] | None = None  # each group's names; None to find them
    red: Mapping[str, Span] = field(default_factory=dict)  # by a channel's name or a pattern
    yellow: Mapping[str, Span] = field(default_factory=dict)
    persistence: int = 3  # how many rows a red or yellow limit must be crossed for
    missing_timeout: float | None = None  # seconds, or rows where there is no time
    false_alarms: float = DEFAULT_FALSE_ALARMS  # in a million healthy rows, for the whole model
    relation: Sequence[str] = ()  # formulas that the engineer declares

    def __post_init__(self) -> None:
        require(
            isinstance(self.sensitivity, Real)
            and MIN_SENSITIVITY <= self.sensitivity <= MAX_SENSITIVITY,
            f"The sensitivity must be from {MIN_SENSITIVITY} to {MAX_SENSITIVITY}.",
        )
        require(
            isinstance(self.false_alarms, Real)
            and MIN_FALSE_ALARMS <= self.false_alarms <= MAX_FALSE_ALARMS,
            f"The false alarms must be from {MIN_FALSE_ALARMS} to {MAX_FALSE_ALARMS:,}. The rate "
            "is the number of alarms in a million healthy rows.",
        )
        require(
            isinstance(self.persistence, Integral)
            and 1 <= self.persistence <= MAX_LIMIT_PERSISTENCE,
            f"The persistence must be 1 to {MAX_LIMIT_PERSISTENCE} rows.",
        )

    def slack(self, rows: int, watches: int) -> float:
        """The factor on a margin that suits the default rate and sensitivity, where it is 1.

        `rows` are the history's, and `watches` is how many share the false-alarm rate.
        """
        asked, usual = (
            Rarity(rate, rows, watches).depth for rate in (self.false_alarms, DEFAULT_FALSE_ALARMS)
        )
        return asked / usual / self.sensitivity

    def stale_rows(self, period: float | None) -> int | None:
        """How many rows with no reading raise an alarm, or None if the user has not said."""
        if self.missing_timeout is None:
            return None
        step = period or 1
        require(
            isinstance(self.missing_timeout, Real) and 0 < self.missing_timeout <= MAX_COUNT * step,
            f"The missing timeout must be over 0, and at most {MAX_COUNT} rows.",
        )
        return max(round(self.missing_timeout / step), 1)

    def limits(self, headers: Sequence[Header]) -> Floats:
        """Channels x (red low, yellow low, yellow high, red high); infinite where there is none."""
        limits = np.tile([-inf, -inf, inf, inf], (len(headers), 1))
        for colour, given, sides in (("red", self.red, [0, 3]), ("yellow", self.yellow, [1, 2])):
            for name, (low, high) in given.items():
                channels = matching(headers, [name])
                require(channels, f"The {colour} limits are for {name!r}, which is not a channel.")
                span = -inf if low is None else low, inf if high is None else high
                require(span[0] < span[1], f"The {colour} limits of {name!r} must be low to high.")
                limits[np.ix_(channels, sides)] = span
        for header, own in zip(headers, limits, strict=True):
            require(
                (np.diff(own[np.isfinite(own)]) >= 0).all(),
                f"The yellow limits of {header.name!r} must lie within its red ones.",
            )
        return limits
