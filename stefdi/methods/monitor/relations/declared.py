"""Relations that an engineer declares, as formulas in the manner of R and statsmodels."""

import re
from collections.abc import Mapping, Sequence
from math import ceil, floor
from typing import Any, NamedTuple

import numpy as np

from stefdi.core import relation_stage as core
from stefdi.core.engine import MAX_COUNT
from stefdi.core.relation_stage import Condition, Term
from stefdi.errors import StefdiError, require
from stefdi.methods.monitor.relations.history import History

NONE = "none"  # In place of a formula, this says that the trainer is to find no relations.
MAX_LENGTH = 2000
_MEAN = re.compile(r"mean(?:16)?\(`?(.+?)`?\)")
_OUTSIDE_BACKTICKS = r"(?=(?:[^`]*`[^`]*`)*[^`]*$)"
_OPERAND = re.compile(r"(mean(?:16)?\(\s*)?(`[^`]*`|[^\s`~()+\-*:/^%,]+)(?(1)\s*\))")
# In a formula's shape each operand is one letter. A factor is one of them, or a sum in brackets.
_FACTOR = r"(\w|\(\w(?:\+\w)*\))"
_TERM = rf"(?:{_FACTOR}(?:[:*]{_FACTOR})?|\(\w[:*]\w\))"
_SHAPE = re.compile(rf"\w(:\w)?~\+?{_TERM}(\+{_TERM})*")
_PRODUCT = re.compile(f"{_FACTOR}[:*]{_FACTOR}")
_FIRST_LETTER = 0x4E00  # Thousands of letters follow this code point.
_UNREADABLE = (
    "cannot be read. Write it as 'total ~ a + b:c', and perhaps '| mode == 1 & sun > 100' after "
    "that. It has one channel, or a product of two, to the left of '~'. It has no coefficient, "
    "power, division or product of more than two channels. Put an odd name in `backticks`."
)
_COMPARISON = re.compile(r"`?(.+?)`?\s*(==|<=|>=|<|>)\s*['\"]?(.+?)['\"]?")


class Declared(NamedTuple):
    text: str
    target: int
    factor: int | None  # the second channel, if the left side is a product
    terms: tuple[Term, ...]
    conditions: tuple[Condition, ...]

    @property
    def inputs(self) -> set[int]:
        inputs = {each for term in self.terms for each in term.channels}
        return inputs if self.factor is None else inputs | {self.factor}


def _has_fit_shape(equation: str) -> bool:
    """The parser would take a square for the channel itself, and take long over large products."""
    letters: dict[str, str] = {}

    def letter(operand: re.Match[str]) -> str:
        return letters.setdefault(operand[0].replace("`", ""), chr(_FIRST_LETTER + len(letters)))

    shape = "".join(_OPERAND.sub(letter, equation).split())
    shared = (set(a) & set(b) - set("(+)") for a, b in _PRODUCT.findall(shape))
    return bool(_SHAPE.fullmatch(shape)) and not any(shared)


class _Reader:
    def __init__(self, history: History, text: str) -> None:
        self.history, self.text = history, text
        self.names = [scale.name for scale in history.scales]

    def require(self, holds: object, problem: str) -> None:
        require(holds, f"The relation {self.text!r} {problem}")

    def channel(self, name: str) -> int:
        self.require(
            name in self.names,
            f"names {name!r}, which is not one of the monitor's channels. Put a name that has "
            "spaces or signs in `backticks`, and leave out its unit.",
        )
        return self.names.index(name)

    def term(self, factors: Sequence[Any]) -> Term:
        names = [str(factor.expr) for factor in factors]
        if len(names) == 1 and names[0] not in self.names and (mean := _MEAN.fullmatch(names[0])):
            return Term(self.channel(mean[1]), core.SHORT_MEAN)
        return Term(*map(self.channel, names))

    def _count(self, channel: int, word: str) -> float:
        scale = self.history.scales[channel]
        try:
            value = float(word)
        except ValueError:
            value = np.nan
        self.require(
            np.isfinite(value),
            f"compares {scale.name!r} with {word!r}, which is no number or word of its own.",
        )
        return float(np.clip(scale.counts(value), -1, MAX_COUNT + 1))

    def condition(self, text: str) -> Condition:
        found = _COMPARISON.fullmatch(text.strip())
        self.require(
            found, f"has {text.strip()!r} where a comparison such as 'mode == 1' should be."
        )
        assert found is not None
        channel, sign = self.channel(found[1]), found[2]
        count = self._count(channel, found[3])
        low, high = {
            "==": (ceil(count), floor(count)),
            ">=": (ceil(count), MAX_COUNT),
            ">": (floor(count) + 1, MAX_COUNT),
            "<=": (0, floor(count)),
            "<": (0, ceil(count) - 1),
        }[sign]
        low, high = max(low, 0), min(high, MAX_COUNT)
        self.require(low <= high, f"has the condition {text.strip()!r}, which no reading can meet.")
        return Condition(channel, low, high)

    def sides(self, equation: str) -> tuple[list[Term], list[Term]]:
        from formulaic import Formula
        from formulaic.errors import FormulaicError

        # In R, `a - b` drops b. Here each sign is fitted, so the engineer means to keep it.
        equation = re.sub(f"-{_OUTSIDE_BACKTICKS}", "+", equation)
        equation = re.sub(rf"\+\s*\+{_OUTSIDE_BACKTICKS}", "+", equation)
        self.require(_has_fit_shape(equation), _UNREADABLE)
        try:
            formula: Any = Formula(equation)
            sides = formula.lhs, formula.rhs
        except (FormulaicError, AttributeError, SyntaxError, ValueError, RecursionError):
            raise StefdiError(f"The relation {self.text!r} {_UNREADABLE}") from None
        left, right = ([self.term(each.factors) for each in side if each != "1"] for side in sides)
        return left, right

    def relation(self) -> Declared:
        require(len(self.text) <= MAX_LENGTH, f"A relation can have {MAX_LENGTH:,} characters.")
        equation, *rest = re.split(rf"\|{_OUTSIDE_BACKTICKS}", self.text, maxsplit=1)
        left, right = self.sides(equation)
        self.require(
            len(left) == 1 and left[0].other != core.SHORT_MEAN,
            "must have one channel, or a product of two, to the left of '~'.",
        )
        target, *factor = left[0].channels
        conditions = [self.condition(c) for part in rest for c in re.split(r"&+|\sand\s", part)]
        found = Declared(
            self.text, target, next(iter(factor), None), tuple(right), tuple(conditions)
        )
        self.require(
            not self.history.states[target], "explains a flag or a mode, which is context."
        )
        self.require(target not in found.inputs, "has one channel on both sides.")
        self.require(
            len(right) <= core.MAX_TERMS - 2 and len(conditions) <= core.MAX_CONDITIONS,
            f"has more than {core.MAX_TERMS - 2} terms, or {core.MAX_CONDITIONS} conditions.",
        )
        return found


def _may_both_hold(first: Declared, second: Declared) -> bool:
    pairs = ((a, b) for a in first.conditions for b in second.conditions if a.channel == b.channel)
    return all(max(a.low, b.low) <= min(a.high, b.high) for a, b in pairs)


def with_codes(text: str, states: Mapping[str, Sequence[str]]) -> str:
    """A formula with each word of a flag or a mode, such as `mode == SAFE`, as its code."""
    for name, words in states.items():
        for code, word in enumerate(words):
            compared = rf"((?<!\w)`?{re.escape(name)}`?\s*==\s*)"
            pattern = rf"""{compared}['"]?(?i:{re.escape(word)})['"]?(?=\s*(&|and\s|$))"""
            text = re.sub(pattern, rf"\g<1>{code}", text)
    return text


def read_relations(history: History, texts: Sequence[str]) -> dict[int, list[Declared]]:
    """By the channel that each explains."""
    found: dict[int, list[Declared]] = {}
    for relation in (_Reader(history, text).relation() for text in texts):
        own, name = found.setdefault(relation.target, []), history.scales[relation.target].name
        require(
            len(own) < core.MAX_RELATIONS
            and not any(_may_both_hold(relation, each) for each in own),
            f"{name!r} can have {core.MAX_RELATIONS} relations, whose conditions must exclude each "
            f"other. Put another channel on the left of {relation.text!r}, or add a condition.",
        )
        own.append(relation)
    return found
