"""The arguments and options that several commands share."""

import functools
import inspect
import math
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stefdi.cli.output import Format
from stefdi.errors import StefdiError, require
from stefdi.flight.hardware import PROCESSORS

if TYPE_CHECKING:
    from stefdi.telemetry.tables.table import ReadOptions

MAX_FILES_NAMED = 4

Files = Annotated[
    list[str],
    typer.Argument(metavar="FILE...", help="Telemetry: files, folders, or - for standard input."),
]
ModelName = Annotated[str, typer.Option("--model", "-m", help="A model file, or a shipped name.")]
Style = Annotated[Format, typer.Option("--format", help="How to print the results.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
Report = Annotated[Path | None, typer.Option(help="Also write this self-contained HTML page.")]
Target = Annotated[
    str,
    typer.Option(
        help=f"What runs the model: host; a flight build under QEMU ({', '.join(PROCESSORS)}); or "
        "fpga, which is generated Verilog in Verilator."
    ),
]
TimeCode = Annotated[str, typer.Option(metavar="cds|cuc", help="The packets' time code.")]
Apid = Annotated[
    int | None,
    typer.Option(min=0, max=2046, help="The address of the task's packets. Default: 95."),
]
Channels = Annotated[
    list[str] | None,
    typer.Option(
        help="The columns to use, with commas between; * matches any text. Default: every signal."
    ),
]


def _reading(help_text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help_text, metavar=metavar, rich_help_panel="Reading files")


def source_of(files: Sequence[str]) -> str:
    """What a report calls its telemetry."""
    names = ["standard input" if file == "-" else Path(file).name or file for file in files]
    if len(names) > MAX_FILES_NAMED:
        return f"{names[0]} and {len(names) - 1:,} more files"
    return ", ".join(names)


def names_in(values: Sequence[str] | None) -> list[str] | None:
    """Names given with commas, or by repeating an option. `none` is no names."""
    if values is None:
        return None
    names = [name.strip() for value in values for name in re.split(r",(?![^()]*\))", value)]
    return [name for name in names if name and name.lower() != "none"]


def pairs_in(values: Sequence[str] | None, option: str) -> dict[str, str]:
    pairs = {}
    for value in values or []:
        name, _, setting = (part.strip() for part in value.partition("="))
        require(name and setting, f"{option} takes NAME=VALUE, not {value!r}.")
        require(name not in pairs, f"{option} gives {name!r} twice.")
        pairs[name] = setting
    return pairs


def number_in(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise StefdiError(f"{option} needs a number, not {text!r}.") from None


def span_in(text: str, option: str) -> tuple[float, float]:
    low, colon, high = text.partition(":")
    return number_in(low, option), number_in(high if colon else low, option)


def moment_in(text: str, option: str) -> datetime:
    """A time with no zone is UTC."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise StefdiError(f"{option} needs a time like 2026-06-02T08:00Z, not {text!r}.") from None
    require(1970 <= moment.year < 2199, f"{option} must be from 1970 to 2198.")
    return moment.replace(tzinfo=moment.tzinfo or UTC)


def _read_options(
    column: Annotated[
        list[str] | None,
        _reading(
            "Give a column, by name or number, another name: power=Pwr_A.", metavar="NAME=COLUMN"
        ),
    ] = None,
    unit: Annotated[
        list[str] | None, _reading("A column's true unit: time=ms.", metavar="NAME=UNIT")
    ] = None,
    constant: Annotated[
        list[str] | None,
        _reading("A condition that has no column: temperature=28.", "--set", metavar="NAME=VALUE"),
    ] = None,
    sheet: Annotated[str | None, _reading("Read only this sheet, structure or group.")] = None,
    separator: Annotated[
        str | None, _reading("What parts the cells: a character, or tab, space or none.")
    ] = None,
    decimal: Annotated[str | None, _reading("The decimal mark: . or ,")] = None,
    encoding: Annotated[
        str | None, _reading("The text's encoding, such as cp1250 or shift_jis.")
    ] = None,
    header_line: Annotated[int | None, _reading("The header's line, from 1; 0 for none.")] = None,
    date_order: Annotated[
        str | None, _reading("Whether a date has the day or the month first: dmy or mdy.")
    ] = None,
    ignore_time: Annotated[bool, _reading("Take rows as evenly spaced.", "--ignore-time")] = False,
    keep_empty_rows: Annotated[
        bool, _reading("Take an empty row for a missing sample.", "--keep-empty-rows")
    ] = False,
    resample: Annotated[
        float | None, _reading("Interpolate to a row every so many seconds.", metavar="SECONDS")
    ] = None,
    missing: Annotated[
        list[str] | None,
        _reading("Numbers or words for no reading, or none. Default: guess.", metavar="VALUE"),
    ] = None,
    hold: Annotated[
        list[str] | None,
        _reading(
            "Columns that are written only on change; all, or none. Default: guess.",
            metavar="COLUMN",
        ),
    ] = None,
    read_afresh: Annotated[
        bool, _reading("Ignore how the model's training file was read.", "--read-afresh")
    ] = False,
) -> "ReadOptions":
    from stefdi.telemetry.tables.table import ReadOptions

    require(resample is None or 0 < resample < math.inf, "--resample needs a time above 0.")
    sentinels = names_in(missing) or []
    words = [each for each in sentinels if not re.search(r"\d", each)]
    values = [number_in(each, "--missing") for each in sentinels if each not in words]
    return ReadOptions(
        columns=pairs_in(column, "--column"),
        units=pairs_in(unit, "--unit"),
        constants={k: number_in(v, "--set") for k, v in pairs_in(constant, "--set").items()},
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        header_line=header_line,
        date_order=date_order,
        sheet=sheet,
        ignore_time=ignore_time,
        keep_empty_rows=keep_empty_rows,
        resample=resample,
        missing=values if values or (missing and not words) else None,
        missing_words=words,
        hold=["*"] if hold == ["all"] else names_in(hold),
        afresh=read_afresh,
    )


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give `command` the options for reading files, as its one argument `reading`."""
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    added = inspect.signature(_read_options).parameters

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        reading = _read_options(**{name: arguments.pop(name) for name in added})
        command(reading=reading, **arguments)

    parameters = [*own, *added.values()]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
