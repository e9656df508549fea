"""How a model's training file was read, and what of that still applies to a later file."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, replace
from pathlib import Path
from shlex import quote
from typing import Any

import numpy as np
import pandas as pd

from stefdi.errors import StefdiError
from stefdi.support.files import PathLike
from stefdi.telemetry.columns.roles import Roles
from stefdi.telemetry.sources import Source, open_sources, reading
from stefdi.telemetry.tables.headers import Header, name_key
from stefdi.telemetry.tables.table import Chunk, Notes, Precedent, ReadOptions, Table, Wanted

# These say how bytes become a table, so they are settled before its headers are known.
_OPENING = ("separator", "decimal", "encoding", "header_line", "sheet")
_CARRIED = (
    *_OPENING,
    *("columns", "units", "date_order", "ignore_time", "resample"),
    *("missing", "missing_words", "hold"),
)
_FLAGS = {"columns": "column", "units": "unit", "missing_words": "missing"}
_MAX_HEADER_TEXT = 50_000  # With more characters, the headers could overfill the model file.
_SLOWER = 1.5  # Rows this many times sparser than the training's are not resampled unasked.
_PLAINLY_FILLER = 99  # A smaller filler, such as 0, may be a true reading in another logger's file.


def _options_text(options: Mapping[str, Any]) -> str:
    """As on the command line."""
    words = []
    for name, value in options.items():
        flag = "--" + _FLAGS.get(name, name).replace("_", "-")
        if isinstance(value, Mapping):
            words += [f"{flag} {quote(f'{key}={own}')}" for key, own in value.items()]
        elif isinstance(value, list | tuple):
            words.append(f"{flag}={quote(','.join(map(str, value)) or 'none')}")
        else:
            words.append(flag if value is True else f"{flag} {quote(str(value))}")
    return " ".join(words)


def shown(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A stored precedent, as facts for the user."""
    facts = {name: own for name, own in stored.items() if name != "headers"}
    return facts | ({"options": _options_text(facts["options"])} if "options" in facts else {})


def _given(options: ReadOptions) -> dict[str, Any]:
    plain = ReadOptions()
    found = {name: getattr(options, name) for name in _CARRIED}
    found["missing_words"] = tuple(options.missing_words)
    return {name: own for name, own in found.items() if own != getattr(plain, name)}


def note_carried(file: str, carried: Mapping[str, Any], notes: Notes) -> None:
    if text := _options_text(carried):
        notes.add(
            f"{file} was read with {text}, as the model's training file was. "
            "--read-afresh leaves that out."
        )


def _steps(roles: Roles) -> np.ndarray:
    seconds = roles.first_seconds
    steps = np.empty(0) if seconds is None else np.abs(roles.head.steps(seconds))
    return steps[steps > 0] if steps.any() else np.array(roles.timebase or ())[:1]


def record(
    first: Roles, last: Roles, date_order: str | None, held: Sequence[str]
) -> dict[str, Any]:
    """A `Precedent` to store; empty for a file that needed no option and no guess.

    `first` are the roles in the file's own table, and `last` those after any reshaping.
    """
    options, timing = _given(replace(first.options, resample=last.options.resample)), first.timing
    units = options.pop("units", {})
    own = {name: unit for name, unit in units.items() if name_key(name) != "time"}
    found = Precedent(
        options=options | ({"units": own} if own else {}), date_order=date_order, held=tuple(held)
    )
    if timing and first.times and (timing.is_guess or timing.remark or own != units):
        found = replace(
            found,
            clock=first.headers[timing.columns[-1]].name,
            clock_scale=timing.scale if timing.form == "numbers" else None,
            is_clock_guessed=timing.is_guess,
        )
    if last.options.resample and len(steps := _steps(last)):
        found = replace(found, step=float(f"{np.median(steps):.6g}"))
    stored = {name: value for name, value in asdict(found).items() if value}
    if stored:
        headers = list(first.table.headers)
        stored["headers"] = headers if len("".join(headers)) <= _MAX_HEADER_TEXT else []
    return stored


def _is_alike(table: Table, precedent: Precedent) -> bool:
    """Whether it has the training file's headers, perhaps with some more or some fewer."""
    own, known = set(table.headers), set(precedent.headers)
    if not (any(own) and any(known)):
        return list(table.headers) == list(precedent.headers)
    return own <= known or known <= own


def _first_numbers(path: PathLike, options: ReadOptions, precedent: Precedent) -> Chunk | None:
    """None unless the file opens with these options, and then has the training's headers."""
    sources: Any = open_sources([path], options, Notes())
    with suppress(StefdiError, StopIteration), closing(sources), reading(str(path)):
        table: Table = next(sources).table
        numbers = [at for at, kind in enumerate(table.kinds) if kind == "number"]
        chunk = next(table.read(Wanted(numbers, on_text=lambda _: None)))
        return chunk if _is_alike(table, precedent) else None
    return None


def _suits(
    path: PathLike, options: ReadOptions, opening: Mapping[str, Any], precedent: Precedent
) -> bool:
    """Whether `opening` opens the file, and takes no likely decimal mark for one of thousands."""
    options = replace(options, **opening)
    own = _first_numbers(path, options, precedent)
    if own is None or "decimal" not in opening:
        return own is not None
    other_mark = replace(options, decimal="." if options.decimal == "," else ",")
    other = _first_numbers(path, other_mark, precedent) or {}
    shared = (at for at in own.keys() & other.keys() if len(own[at]) == len(other[at]))
    return not any((np.abs(own[at]) > np.abs(other[at])).any() for at in shared)


def open_like(
    stored: Mapping[str, Any],
    data: Sequence[PathLike] | pd.DataFrame,
    options: ReadOptions,
    notes: Notes,
) -> tuple[Iterator[Source], ReadOptions]:
    """The tables in `data`, and the options to read them with, for a model that stores this."""
    if options.afresh or not stored:
        return open_sources(data, options, notes), options
    precedent = Precedent(**stored)
    unset = {name: own for name, own in precedent.options.items() if name not in _given(options)}
    carried = {name: own for name, own in unset.items() if name == "missing_words"}
    opening = {name: own for name, own in unset.items() if name in _OPENING}
    options = replace(options, precedent=precedent, **carried)
    # A file is tried without them first, since a wrong decimal mark would misread it in silence.
    if opening and not isinstance(data, pd.DataFrame) and data:
        can_reread = all(Path(path).is_file() or Path(path).is_dir() for path in data)
        tries = (_suits(path, options, opening, precedent) for path in data)
        if can_reread and not _suits(data[0], options, {}, precedent) and all(tries):
            options, carried = replace(options, **opening), carried | opening
    note_carried("The telemetry", carried, notes)
    return open_sources(data, options, notes), options


def _renames(table: Table, options: ReadOptions, precedent: Precedent) -> dict[str, str]:
    """Those that neither the user nor the table has since settled in another way."""
    own, known = (
        {Header.parse(text).key for text in texts} for texts in (table.headers, precedent.headers)
    )
    settled = own - known | {
        Header.parse(name).key for pair in options.columns.items() for name in pair
    }

    def has_moved(column: str) -> bool:
        is_place = column.isdecimal() and 1 <= int(column) <= len(precedent.headers)
        return is_place and list(table.headers) != list(precedent.headers)

    return {
        name: column
        for name, column in precedent.options.get("columns", {}).items()
        if Header.parse(name).key not in settled and not has_moved(column)
        if column not in options.columns.values()
    }


def for_table(table: Table, options: ReadOptions) -> tuple[ReadOptions, dict[str, Any]]:
    """The options for one table, and those among them that come from the precedent."""
    precedent, given = options.precedent, _given(options)
    known = {name: own for name, own in precedent.options.items() if name not in given}
    carried: dict[str, Any] = {"columns": _renames(table, options, precedent), "units": {}}
    if _is_alike(table, precedent):
        units, told = precedent.options.get("units", {}), set(map(name_key, options.units))
        carried["units"] = {name: own for name, own in units.items() if name_key(name) not in told}
        carried |= {name: known[name] for name in ("missing",) if name in known}
        # Columns in `held` are held again unless they look periodic. It is empty if they looked so
        # in the training too, and the option itself is then carried.
        if "hold" in known and not precedent.held and not options.ignore_time:
            carried["hold"] = known["hold"]
        wants_time = "time" in {*told, *map(name_key, options.columns)}
        if "ignore_time" in known and not (wants_time or options.resample or options.hold):
            carried["ignore_time"] = True
    else:
        fillers = [each for each in known.get("missing", ()) if abs(each) > _PLAINLY_FILLER]
        precedent = replace(precedent, held=(), options={"missing": fillers})
    pairs: dict[str, Any] = {
        name: {**getattr(options, name), **carried[name]} for name in ("columns", "units")
    }
    return replace(options, precedent=precedent, **carried | pairs), carried


def resampling(roles: Roles, precedent: Precedent) -> float | None:
    """The training's period, unless the rows have it already, or are too sparse to give it."""
    period, options = precedent.options.get("resample"), roles.options
    if not period or options.resample or options.ignore_time or not len(steps := _steps(roles)):
        return None
    is_too_sparse = np.median(steps) > _SLOWER * max(period, precedent.step or 0)
    is_so = np.allclose(steps, period, 1e-3, 0) and not roles.table.is_sparse
    return None if is_too_sparse or is_so else float(period)
