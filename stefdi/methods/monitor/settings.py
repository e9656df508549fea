"""What a user may choose of a monitor."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from numbers import Integral, Real
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from stefdi.core.engine import MAX_COUNT
from stefdi.core.monitor_stage import MAX_LIMIT_PERSISTENCE, Group
from stefdi.errors import require
from stefdi.methods.monitor.rarity import Rarity
from stefdi.support.arrays import Floats
from stefdi.telemetry.tables.headers import Header, is_pattern, listed, matching

Span = tuple[float | None, float | None]
MIN_SENSITIVITY, MAX_SENSITIVITY = 0.1, 10
OTHERS = "*"  # Among sensitivities by name, this gives that of the channels that have none.
# These are in a million rows. Alarms under 100 rows apart count as one, which sets the most.
MIN_FALSE_ALARMS, DEFAULT_FALSE_ALARMS, MAX_FALSE_ALARMS = 0.1, 40.0, 10_000
# Its groups hold a name in a relation. It also matches a comparison and a function, to skip them.
_OPERAND = re.compile(r"`([^`]*)`|[=<>]+\s*[^\s&]+|\band\b|\w+\(|([^\W\d][\w.]*)")


class Exact(NamedTuple):
    """A channel's name as a model records it. Typed, `load (A)` is `load`, and `I*` a pattern."""

    name: str


def channels_named(headers: Sequence[Header], name: str | Exact) -> list[int]:
    if isinstance(name, Exact):
        return [at for at, header in enumerate(headers) if header.name == name.name]
    return matching(headers, [name])


def _is_span(given: Any) -> bool:
    try:
        is_pair = not isinstance(given, str) and np.ndim(given) == 1 and len(given) == 2
    except ValueError:  # It is ragged.
        return False
    return is_pair and all(side is None or isinstance(side, Real) for side in given)


def split_sensitivity(given: Mapping[str, Any]) -> dict[str, Any]:
    """A user's options as the fields of `Settings`, which has the channels' sensitivities apart."""
    if not isinstance(given.get("sensitivity"), Mapping):
        return dict(given)
    fields = dict(given)
    named = {str(name): each for name, each in fields.pop("sensitivity").items()}
    if OTHERS in named:
        fields["sensitivity"] = named.pop(OTHERS)
    return fields | {"channel_sensitivity": named}


@dataclass(frozen=True)
class Settings:
    sensitivity: float = 1.0  # every margin is divided by it
    siblings: Sequence[Sequence[str]] | None = None  # each group's names; None to find them
    red: Mapping[str | Exact, Span] = field(default_factory=dict)  # by a name or a pattern
    yellow: Mapping[str | Exact, Span] = field(default_factory=dict)
    persistence: int = 3  # how many rows a red or yellow limit must be crossed for
    missing_timeout: float | None = None  # seconds, or rows where there is no time
    false_alarms: float = DEFAULT_FALSE_ALARMS  # in a million healthy rows, for the whole model
    relation: Sequence[str] = ()  # formulas that the engineer declares
    # By a channel's name or a pattern. Each takes the place of `sensitivity` for its channels.
    channel_sensitivity: Mapping[str | Exact, float] = field(default_factory=dict)
    is_array_fleet: bool = False  # The runs are like solar arrays, and the rows are of daylight.

    def __post_init__(self) -> None:
        named = {f" of {name!r}": each for name, each in self.channel_sensitivity.items()}
        for whose, each in {"": self.sensitivity, **named}.items():
            require(
                isinstance(each, Real) and MIN_SENSITIVITY <= each <= MAX_SENSITIVITY,
                f"The sensitivity{whose} must be from {MIN_SENSITIVITY} to {MAX_SENSITIVITY}.",
            )
        for colour, given in (("red", self.red), ("yellow", self.yellow)):
            require(
                isinstance(given, Mapping) and all(map(_is_span, given.values())),
                f"Give the {colour} limits as {{channel: (low, high)}}, where a side may be None.",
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

    @property
    def mentions(self) -> list[str]:
        """The names and patterns in the options. Their columns are read whatever they look like."""
        given = (*self.red, *self.yellow, *self.channel_sensitivity)
        names = [each.name if isinstance(each, Exact) else str(each) for each in given]
        names += [name for group in self.siblings or () for name in group]
        operands = (found for text in self.relation for found in _OPERAND.findall(text))
        return names + [quoted or bare for quoted, bare in operands if quoted or bare]

    @property
    def watched(self) -> list[str]:
        """The `mentions` that ask for a channel. A sensitivity's pattern only tunes what is one."""
        tuned = self.channel_sensitivity.items()
        exact = {n: own for n, own in tuned if not (isinstance(n, str) and is_pattern(n))}
        return replace(self, channel_sensitivity=exact).mentions

    def named_sensitivities(self, headers: Sequence[Header]) -> dict[int, float]:
        """By channel, for those that have their own. A name outranks a pattern."""
        found: dict[int, float] = {}
        patterns = {n for n in self.channel_sensitivity if isinstance(n, str) and is_pattern(n)}
        for name in sorted(self.channel_sensitivity, key=lambda each: each not in patterns):
            channels = channels_named(headers, name)
            require(
                channels,
                f"A sensitivity is given for {name!r}, which is not a channel (found: "
                f"{listed([each.name for each in headers])}).",
            )
            found |= dict.fromkeys(channels, float(self.channel_sensitivity[name]))
        return found

    def sensitivities(self, headers: Sequence[Header], packs: Sequence[Group]) -> list[float]:
        """For each watch. A pack's own watch has the median of its cells'."""
        named = self.named_sensitivities(headers)
        own = [named.get(channel, self.sensitivity) for channel in range(len(headers))]
        return [*own, *(median_low(own[cell] for cell in pack.channels) for pack in packs)]

    def slack(self, rows: int, watches: int, sensitivity: float | None = None) -> float:
        """The factor on a margin that suits the default rate and sensitivity, where it is 1.

        `rows` are the history's, and `watches` is how many share the false-alarm rate. A watch
        may have a `sensitivity` of its own.
        """
        asked, usual = (
            Rarity(rate, rows, watches).depth for rate in (self.false_alarms, DEFAULT_FALSE_ALARMS)
        )
        return asked / usual / (sensitivity or self.sensitivity)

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
                channels = channels_named(headers, name)
                require(
                    channels,
                    f"The {colour} limits are for {name!r}, which is not a channel (found: "
                    f"{listed([each.name for each in headers])}).",
                )
                span = -inf if low is None else low, inf if high is None else high
                require(span[0] < span[1], f"The {colour} limits of {name!r} must be low to high.")
                limits[np.ix_(channels, sides)] = span
        for header, own in zip(headers, limits, strict=True):
            require(
                (np.diff(own[np.isfinite(own)]) >= 0).all(),
                f"The yellow limits of {header.name!r} must lie within its red ones.",
            )
        return limits
