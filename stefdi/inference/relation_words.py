"""Relations as equations in the channels' own names and units."""

from collections.abc import Sequence

import numpy as np

from stefdi.core.engine import MAX_COUNT, MID_COUNT, Input
from stefdi.core.modelfile import Description
from stefdi.core.monitor_engine import SCORE_ONE
from stefdi.core.monitor_stage import REASONS
from stefdi.core.relation_stage import (
    FOLLOWS_OWN_PAST,
    IS_CONTEXT,
    MAX_RELATIONS,
    MAX_STATE,
    SHORT_MEAN,
    SHORT_ROWS,
    STEP,
    Condition,
    Relation,
    RelationStage,
    Term,
)
from stefdi.inference.alarm_words import Explained, amounts
from stefdi.support.numbers import DIGITS, places_for, to_places

LEVEL_DIGITS = 4
COARSEST_COUNTS = 100  # The last digit of a level is never worth more counts than this.
TOLERANCE_DIGITS = 2  # An equation's constant has the places that give its tolerance these digits.


def _rounded(value: float, digits: int, scale: Input) -> str:
    return f"{float(f'{value:.{digits}g}'):.10g} {scale.unit}".rstrip()


def _places(level: float, scale: Input) -> int:
    """For four digits, or more if the channel lies so far from 0 that those would say little."""
    return max(
        places_for(level, LEVEL_DIGITS), places_for(COARSEST_COUNTS * 2.0**scale.exponent, 1)
    )


def _level(value: float, scale: Input) -> str:
    return amounts([value], scale, _places(value, scale))[0]


def _factor(scale: Input) -> str:
    """A channel as it enters a product: less the value at the middle of its counts."""
    middle = float(scale.values(MID_COUNT))
    places = max(places_for(middle, DIGITS), places_for(2.0**scale.exponent, 1))
    size = to_places(abs(middle), places)
    return f"({scale.name} {'-+'[middle < 0]} {size})" if middle else scale.name


def _sum(terms: Sequence[tuple[float, str]], constant: float, places: int) -> str:
    parts = [f"{'-' if size < 0 else '+'} {abs(size):.4g} * {name}" for size, name in terms]
    text = " ".join([*parts, f"{'-' if constant < 0 else '+'} {to_places(abs(constant), places)}"])
    return text[2:] if text[0] == "+" else f"-{text[2:]}"


class RelationWords:
    def __init__(self, stage: RelationStage, description: Description) -> None:
        self._entries, self._scales = stage.entries, description.channels
        self._states = description.states

    def is_context(self, channel: int) -> bool:
        return channel < len(self._entries) and bool(self._entries[channel].flags & IS_CONTEXT)

    def judging(self, channel: int) -> tuple[Relation, ...]:
        """The relations that say where a channel should be. One to its own past does not."""
        if channel >= len(self._entries) or self._entries[channel].flags & FOLLOWS_OWN_PAST:
            return ()
        return self._entries[channel].relations

    def state(self, channel: int, count: float) -> str:
        """A flag's or a mode's word, or else its number."""
        value = float(self._scales[channel].values(count))
        words = self._states.get(self._scales[channel].name, ())
        if not words or value < 0:
            return f"{value:.3g}"
        return words[round(value)] if round(value) < len(words) else "a new word"

    def _condition(self, condition: Condition) -> str:
        channel, low, high = condition
        scale = self._scales[channel]
        if self.is_context(channel):
            least, most = np.clip(scale.values([low, high]), 0, MAX_STATE)
            counts = scale.counts(np.arange(np.ceil(least), np.floor(most) + 1))
            return f"{scale.name} is {' or '.join(self.state(channel, c) for c in counts)}"
        least, most = (_level(value, scale) for value in scale.values([low, high]))
        if low == 0 or high == MAX_COUNT:
            return f"{scale.name} is {f'at most {most}' if low == 0 else f'at least {least}'}"
        return f"{scale.name} is {least} to {most}"

    def conditions(self, relation: Relation) -> str:
        return " and ".join(map(self._condition, relation.conditions))

    def _term(self, term: Term, size: float) -> tuple[float, str]:
        scales = [self._scales[each] for each in term.channels]
        size *= 2.0 ** -sum(scale.exponent for scale in scales)
        if term.other == STEP:
            return size, f"step({scales[0].name})"
        if term.other == SHORT_MEAN:
            return size, f"mean{SHORT_ROWS}({_factor(scales[0])})"
        return size, " * ".join(map(_factor, scales))

    def equation(self, channel: int, relation: Relation) -> str:
        target, terms = self._scales[channel], dict(relation.terms)
        left, unit = target.name, 2.0**target.exponent
        # A part of a count is only noise, and would hide that a load draws nothing.
        constant = float(target.values(round(relation.constant)))
        # A product on the left is stored as the channel itself, less that product.
        if self._entries[channel].flags & FOLLOWS_OWN_PAST:
            left = f"next({left})"
        elif terms.pop(Term(channel), None):
            product = next(iter(terms))
            size, left = self._term(product, terms.pop(product))
            constant, unit = (relation.constant - MID_COUNT) / -size, 1 / -size
        right = [self._term(term, size * unit) for term, size in terms.items()]
        places = max(
            places_for(constant, LEVEL_DIGITS),
            places_for(relation.tolerance * unit, TOLERANCE_DIGITS),
        )
        return f"{left} = {_sum(right, constant, places)}"

    def explain(self, watch: int, finding: np.void) -> Explained:
        """Put into words an alarm that a relation has raised, its own or another channel's."""
        channel, index = divmod(int(finding["bound"]), MAX_RELATIONS)
        entry, scale = self._entries[channel], self._scales[channel]
        relation, reason = entry.relations[index], REASONS[finding["reason"]]
        value, expected = scale.values([finding["reading"], finding["value"]]).tolist()
        flags = [each for each in relation.conditions if self.is_context(each.channel)]
        said, due = amounts([value, expected], scale)
        detail = f"{scale.name} is {said}"
        belies = (reason == "low" and value >= expected) or (reason == "high" and value <= expected)
        if flags:
            detail += f" while {' and '.join(map(self._condition, flags))}"
        if reason == "noisy":
            detail += ", and strays more than it did"
        elif watch == channel and belies:
            # A relation judges a mean of its residuals, which this one row need not bear out.
            detail += f", but has been {reason} on average"
        sources = ", ".join(self._scales[each].name for each in sorted(relation.inputs - {channel}))
        sources = "its own past" if entry.flags & FOLLOWS_OWN_PAST else sources
        detail += f"; expected {due}{f' from {sources}' * bool(sources)}"
        if watch != channel:
            detail = f"it is the likeliest cause, since {detail}"
        return Explained(reason, int(finding["score"]) / SCORE_ONE, value, expected, detail)

    def explain_state(self, watch: int, finding: np.void) -> Explained:
        """Put into words an alarm for a flag or a mode that is in a state of no history."""
        scale, count = self._scales[watch], int(finding["reading"])
        detail = f"{scale.name} is {self.state(watch, count)}, which the history never had"
        score, value = int(finding["score"]) / SCORE_ONE, float(scale.values(count))
        return Explained(REASONS[finding["reason"]], score, value, np.nan, detail)

    @property
    def table(self) -> list[dict[str, str]]:
        """A row for each relation."""
        return [
            {
                "equation": self.equation(channel, relation),
                "within": _rounded(relation.tolerance * 2.0**scale.exponent, 2, scale),
                "while": self.conditions(relation),
            }
            for channel, (entry, scale) in enumerate(zip(self._entries, self._scales, strict=False))
            for relation in entry.relations
        ]
