"""`stefdi monitor`, and what `train` and `evaluate` have for monitors."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from stefdi.cli.options import Files, Style, Target, names_in, number_in, pairs_in, reads_files
from stefdi.cli.output import Format, progress, say, show_frame
from stefdi.errors import require

if TYPE_CHECKING:
    from stefdi.telemetry.table import ReadOptions


def _training(help_text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help_text, metavar=metavar, rich_help_panel="For monitor")


Sensitivity = Annotated[
    float | None,
    _training("Above 1 finds slighter faults, with more false alarms; below 1, fewer. Default: 1."),
]
Siblings = Annotated[
    list[str] | None,
    _training(
        "Like channels, with commas between, or none; once for each group. Default: found from "
        "names and history.",
        "NAMES",
    ),
]
Red = Annotated[
    list[str] | None,
    _training("Fixed limits; * matches any text, and a side may be empty.", "NAME=LOW:HIGH"),
]
Yellow = Annotated[list[str] | None, _training("Likewise, within the red.", "NAME=LOW:HIGH")]
StaleRows = Annotated[
    int | None,
    _training("Rows with no reading that raise an alarm. Default: 32, or from the history."),
]


def groups_in(values: list[str] | None) -> list[list[str]] | None:
    return None if values is None else [names for each in values if (names := names_in([each]))]


def limits_in(values: list[str] | None, option: str) -> dict[str, list[float | None]] | None:
    limits = {}
    for name, text in pairs_in(values, option).items():
        sides = [side.strip() for side in text.split(":")]
        require(len(sides) == 2, f"{option} takes NAME=LOW:HIGH, not {text!r} for {name!r}.")
        limits[name] = [number_in(side, option) if side else None for side in sides]
    return limits or None


@reads_files
def monitor(
    files: Files,
    model: Annotated[str, typer.Option("--model", "-m", help="From train --method monitor.")],
    reading: "ReadOptions",
    rows: Annotated[
        bool, typer.Option("--rows", help="Give each row's scores, in place of the alarms.")
    ] = False,
    target: Target = "host",
    style: Style = Format.table,
) -> None:
    """Judge each row against healthy history, and list the alarms: which channel, when and why."""
    from stefdi.core.loaded import open_model
    from stefdi.inference.alarm_table import monitor_rows
    from stefdi.inference.monitoring import Monitor

    judge = Monitor(open_model(model), target)
    with progress() as working:
        reader = judge.reader(files, reading, working)
        monitored = monitor_rows(judge, reader.load(), False, working)
    table = monitored.by_row(reader) if rows else monitored.alarms(reader)
    show_frame(table.astype(object).where(table.notna(), None), style)
    say(*reader.notes, *monitored.notes())
