"""Small pieces of wording that all pages share."""

from collections.abc import Sequence

import numpy as np

MAX_NAMED = 3  # A sentence names this many things, and counts the rest.
_UNITS = (("d", 86_400), ("h", 3_600), ("min", 60), ("s", 1))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def joined(parts: Sequence[str]) -> str:
    """Such as `a, b and c`."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def some_of(names: Sequence[str]) -> str:
    """Such as `a, b, c and 5 more`."""
    more = len(names) - MAX_NAMED
    return joined([*names[:MAX_NAMED], *[f"{more:,} more"] * (more > 0)])


def titled(text: str, unit: str) -> str:
    return f"{text} [{unit}]" if unit else text


def roughly(value: float, unit: str) -> str:
    """To two significant digits, and never with an exponent."""
    return f"{np.format_float_positional(float(f'{value:.2g}'), trim='-')} {unit}".rstrip()


def duration(seconds: float) -> str:
    """In its two largest units."""
    if seconds < 60:
        return f"{seconds:.3g} s"
    at = next(at for at, (_, size) in enumerate(_UNITS) if seconds >= size)
    (large, size), (small, part) = _UNITS[at : at + 2]
    rest = int(seconds % size // part)
    return f"{int(seconds // size):,} {large}" + f" {rest} {small}" * bool(rest)
