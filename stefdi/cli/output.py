"""Results on standard output as a table, CSV or JSON; notes and progress on standard error."""

import csv
import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from math import isfinite
from time import monotonic
from typing import TYPE_CHECKING, Any

from stefdi.support.numbers import brief, brief_beside, exactly
from stefdi.support.progress import Progress

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
# A column or a fact with such a name is a time, which is never rounded.
_TIME = re.compile(r"(^|[._])(time|start|end)( \[s\])?$")
SECONDS_BETWEEN_LINES = 3


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def printable(text: str) -> str:
    """With control characters spelt out, so that a file cannot drive the terminal."""
    return (
        text
        if text.isprintable()
        else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    )


def say(*messages: str) -> None:
    for message in messages:
        print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def _plain(value: Any) -> Any:
    """None for whatever is missing, since JSON has no NaN."""
    return None if isinstance(value, float) and not isfinite(value) else value


def _for_spreadsheet(value: Any) -> Any:
    is_formula = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if is_formula else value


def _for_terminal(value: Any, is_time: bool = False, row: Sequence[Any] = ()) -> str:
    if isinstance(value, float):
        if is_time:
            return exactly(value)
        others = [each for each in row if isinstance(each, float)]
        return brief_beside(value, others) if others else brief(value)
    return "" if value is None else printable(str(value))


def _write_aligned(
    header: Sequence[Any] | None, rows: Sequence[Sequence[Any]], has_ranges: bool = False
) -> None:
    """With no `header`, each row is a name and its value. If a row may hold the ends of a range,
    its values get enough digits to tell them apart."""
    columns = list(zip(*rows, strict=True)) or [()] * len(header or ())
    texts = []
    for index, column in enumerate(columns):
        if header:
            is_time = bool(_TIME.search(str(header[index])))
            cells = [_for_terminal(header[index])]
            cells += (_for_terminal(row[index], is_time, row if has_ranges else ()) for row in rows)
        else:
            cells = [_for_terminal(row[index], bool(_TIME.search(row[0]))) for row in rows]
        is_numeric = header and not any(isinstance(cell, str) for cell in column)
        width = max(map(len, cells))
        texts.append([cell.rjust(width) if is_numeric else cell.ljust(width) for cell in cells])
    sys.stdout.writelines("  ".join(line).rstrip() + "\n" for line in zip(*texts, strict=True))


def show_rows(header: Sequence[str], rows: Iterable[Sequence[Any]], style: Format) -> None:
    """In JSON, a list with an object for each row."""
    plain = ([_plain(cell) for cell in row] for row in rows)
    if style is Format.csv:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(map(_for_spreadsheet, header))
        writer.writerows(map(_for_spreadsheet, row) for row in plain)
    elif style is Format.json:
        sys.stdout.write("[")
        for index, row in enumerate(plain):
            sys.stdout.write(
                ("," if index else "") + "\n" + json.dumps(dict(zip(header, row, strict=True)))
            )
        sys.stdout.write("\n]\n")
    else:
        _write_aligned(header, list(plain))


def show_frame(frame: "pd.DataFrame", style: Format) -> None:
    show_rows(list(frame.columns), frame.itertuples(index=False, name=None), style)


def show_facts(facts: dict[str, Any], style: Format) -> None:
    """One object in JSON; one header and one row in CSV; names beside values in a table."""
    from stefdi.report.describe import flatten

    if style is Format.json:
        print(json.dumps(facts, indent=2))
    elif style is Format.csv:
        names, values = zip(*flatten(facts), strict=True)
        show_rows(names, [values], style)
    else:
        lists = {
            name: value
            for name, value in facts.items()
            if isinstance(value, list) and value and isinstance(value[0], dict)
        }
        _write_aligned(None, flatten({k: v for k, v in facts.items() if k not in lists}))
        for name, entries in lists.items():
            print(f"\n{name}")
            rows = [list(entry.values()) for entry in entries]
            _write_aligned(list(entries[0]), rows, has_ranges=True)


def _progress_lines() -> Progress:
    last = monotonic()

    def report(activity: str, share: float | None) -> None:
        nonlocal last
        if monotonic() - last >= SECONDS_BETWEEN_LINES:
            last = monotonic()
            say(activity if share is None else f"{activity}: {share:.0%}")

    return report


@contextmanager
def progress() -> Iterator[Progress]:
    """A live bar on a terminal; elsewhere, a line every few seconds."""
    if not sys.stderr.isatty():
        yield _progress_lines()
        return
    from rich import console
    from rich import progress as bars

    columns = bars.SpinnerColumn(), bars.TextColumn("{task.description}"), bars.BarColumn()
    with bars.Progress(
        *columns,
        bars.TimeElapsedColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("Working", total=1)
        # Never quite 1, or the spinner would stop while later steps go on.
        yield lambda activity, share: bar.update(
            task, description=activity, completed=min(share or 0, 0.999)
        )
