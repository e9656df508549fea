"""What is known of a word: a few values that it may have, or only the largest.

Each listed value has a lead: on any path that gives the word that value, the time so far is at
least that many cycles under the slowest path's. So a branch that rules out the slow paths' values
wins their time back, as when a count of lost samples ends a loop.
"""

from collections.abc import Callable, Iterable
from itertools import product

Values = dict[int, int] | int  # never changed in place
ANY = 0xFFFFFFFF
MAX_VALUES = 128  # a pointer to any of a window's blocks must fit


def signed(value: int, bits: int = 32) -> int:
    return value - (value >> (bits - 1) << bits)


def only(value: int) -> Values:
    return {value & ANY: 0}


def up_to(largest: int) -> Values:
    return dict.fromkeys(range(largest + 1), 0) if largest < MAX_VALUES else largest


def largest_of(values: Values) -> int:
    return values if isinstance(values, int) else max(values)


def constant(values: Values) -> int | None:
    return next(iter(values)) if isinstance(values, dict) and len(values) == 1 else None


def listed(pairs: Iterable[tuple[int, int]]) -> Values:
    """From values and their leads. Of two leads for one value, the smaller holds."""
    found: dict[int, int] = {}
    for value, lead in pairs:
        if lead <= found.get(value, lead):
            found[value] = lead
    return found if len(found) <= MAX_VALUES else max(max(found), MAX_VALUES)


def union(each: Iterable[Values]) -> Values:
    parts = list(each)
    lists = [part for part in parts if isinstance(part, dict)]
    if len(lists) < len(parts):
        return max(map(largest_of, parts))
    return listed(pair for part in lists for pair in part.items())


def shifted(values: Values, cycles: int) -> Values:
    """With every lead that much longer."""
    if isinstance(values, int) or cycles == 0:
        return values
    return {value: max(lead + cycles, 0) for value, lead in values.items()}


def cases(operands: Iterable[Values]) -> list[tuple[tuple[int, ...], int]] | None:
    """Each choice of the operands' values, and its lead; None if there are too many."""
    lists, count = [], 1
    for values in operands:
        if isinstance(values, int):
            return None
        lists.append(values)
        count *= len(values)
    if count > 4 * MAX_VALUES:
        return None
    leads = map(max, product(*(values.values() for values in lists)))
    return list(zip(product(*lists), leads, strict=True))


def apply(function: Callable[..., int], *operands: Values) -> Values:
    choices = cases(operands)
    if choices is None:
        return ANY
    return listed((function(*choice) & ANY, lead) for choice, lead in choices)
