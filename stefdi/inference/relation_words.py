"""Relations as equations in the channels' own names and units."""

from collections.abc import Sequence

from stefdi.core.engine import MAX_COUNT, MID_COUNT, Input
from stefdi.core.modelfile import Description
from stefdi.core.relation_stage import (
    IS_CONTEXT,
    SHORT_MEAN,
    SHORT_ROWS,
    Condition,
    Relation,
    RelationStage,
    Term,
)


def _factor(scale: Input) -> str:
    """A channel as it enters a product: less the value at the middle of its counts."""
    middle = float(scale.values(MID_COUNT))
    return f"({scale.name} {'-+'[middle < 0]} {abs(middle):.6g})" if middle else scale.name


def _sum(terms: Sequence[tuple[float, str]]) -> str:
    text = " ".join(
        f"{'-' if size < 0 else '+'} {abs(size):.4g}{f' * {name}' if name else ''}"
        for size, name in terms
    )
    return text[2:] if text[0] == "+" else f"-{text[2:]}"


class RelationWords:
    def __init__(self, stage: RelationStage, description: Description) -> None:
        self._entries, self._scales = stage.entries, description.channels
        self._states = description.states

    def is_context(self, channel: int) -> bool:
        return channel < len(self._entries) and bool(self._entries[channel].flags & IS_CONTEXT)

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
            counts = (
                float(scale.counts(value))
                for value in range(len(self._states.get(scale.name, ())) or 16)
            )
            states = [self.state(channel, count) for count in counts if low <= count <= high]
            return f"{scale.name} is {' or '.join(states)}"
        least, most = (f"{value:.4g} {scale.unit}".rstrip() for value in scale.values([low, high]))
        if low == 0 or high == MAX_COUNT:
            return f"{scale.name} is {f'at most {most}' if low == 0 else f'at least {least}'}"
        return f"{scale.name} is {least} to {most}"

    def conditions(self, relation: Relation) -> str:
        return " and ".join(map(self._condition, relation.conditions))

    def _term(self, term: Term, size: float) -> tuple[float, str]:
        scales = [self._scales[each] for each in term.channels]
        size *= 2.0 ** -sum(scale.exponent for scale in scales)
        if term.other == SHORT_MEAN:
            return size, f"mean{SHORT_ROWS}({_factor(scales[0])})"
        return size, " * ".join(map(_factor, scales))

    def equation(self, channel: int, relation: Relation) -> str:
        target, terms = self._scales[channel], dict(relation.terms)
        left, unit = target.name, 2.0**target.exponent
        constant = float(target.values(relation.constant))
        # A product on the left is stored as the channel itself, less that product.
        if terms.pop(Term(channel), None):
            product = next(iter(terms))
            size, left = self._term(product, terms.pop(product))
            constant, unit = (relation.constant - MID_COUNT) / -size, 1 / -size
        right = [self._term(term, size * unit) for term, size in terms.items()]
        return f"{left} = {_sum([*right, (constant, '')])}"

    @property
    def table(self) -> list[dict[str, str]]:
        """A row for each relation."""
        return [
            {
                "equation": self.equation(channel, relation),
                "within": f"{relation.tolerance * 2.0**scale.exponent:.2g} {scale.unit}".rstrip(),
                "while": self.conditions(relation),
            }
            for channel, (entry, scale) in enumerate(zip(self._entries, self._scales, strict=False))
            for relation in entry.relations
        ]
