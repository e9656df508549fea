"""Printing measurements as the tables that the docs hold."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import SupportsFloat


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def percent(share: SupportsFloat, places: int = 1) -> str:
    return f"{100 * float(share):.{places}f}"
