"""`stefdi monitor`, and what `train` and `evaluate` have for monitors."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stefdi.cli.file_kinds import REPORT, writes
from stefdi.cli.options import (
    Files,
    Report,
    Style,
    Target,
    names_in,
    number_in,
    pairs_in,
    reads_files,
    source_of,
)
from stefdi.cli.output import Format, progress, say, show_facts
from stefdi.errors import require
from stefdi.support.files import write_bytes
from stefdi.support.progress import Progress

if TYPE_CHECKING:
    from stefdi.core.loaded import LoadedModel
    from stefdi.inference.alarm_table import Monitored
    from stefdi.inference.monitoring import Monitor
    from stefdi.support.arrays import Integers
    from stefdi.telemetry.rows import RowReader, Rows
    from stefdi.telemetry.tables.table import ReadOptions


def _training(help_text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help_text, metavar=metavar, rich_help_panel="For monitor")


Sensitivities = Annotated[
    list[str] | None,
    _training(
        "Divides every margin, or with NAME= those of some channels; * matches any text. Above 1 "
        "finds slighter faults, with more false alarms; below 1, fewer. Default: 1.",
        "S|NAME=S",
    ),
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
    _training(
        "Fixed limits, in the channel's own unit; * matches any text, and a side may be empty.",
        "NAME=LOW:HIGH",
    ),
]
Yellow = Annotated[
    list[str] | None,
    _training("Fixed limits that lie inside the red ones, and are less severe.", "NAME=LOW:HIGH"),
]
MissingTimeout = Annotated[
    float | None,
    _training(
        "How long with no reading raises an alarm; in rows if there is no time. Default: 32 rows, "
        "or twice the history's longest dropout.",
        "SECONDS",
    ),
]
FalseAlarms = Annotated[
    float | None,
    _training(
        "The false alarms to allow in a million healthy rows, over all the channels. A higher "
        "rate finds slighter faults. Default: 40.",
        "RATE",
    ),
]
Relation = Annotated[
    list[str] | None,
    _training(
        "A relation between channels, such as 'bus ~ heater + radio', whose coefficients are "
        "fitted; once for each. The trainer also finds its own, unless one of these is none.",
        "FORMULA",
    ),
]
KnownFaults = Annotated[
    Path | None,
    _training(
        "Known faults to leave out: a table of run, first_row and last_row (or start and end), and "
        "perhaps channel.",
        "FILE",
    ),
]
Verdicts = Annotated[
    list[Path] | None,
    _training(
        "Correct the --like model: its table of alarms, with a column verdict that says false or "
        "real. Give its history and the new telemetry as the files.",
        "FILE",
    ),
]
Events = Annotated[
    Path | None,
    typer.Option(
        help="For a monitor: a table of run, first_row, last_row (or start, end). Default: the "
        "stretches that are not labelled healthy."
    ),
]


def groups_in(values: list[str] | None) -> list[list[str]] | None:
    return None if values is None else [names for each in values if (names := names_in([each]))]


def sensitivity_in(values: list[str] | None) -> float | dict[str, float] | None:
    """A number alone is for the channels that are not named."""
    option = "--sensitivity"
    numbers = [number_in(each, option) for each in values or [] if "=" not in each]
    pairs = pairs_in([each for each in values or [] if "=" in each], option)
    named = {name: number_in(text, option) for name, text in pairs.items()}
    if not numbers:
        return named or None
    return {"*": numbers[-1], **named} if named else numbers[-1]


def limits_in(values: list[str] | None, option: str) -> dict[str, list[float | None]] | None:
    limits = {}
    for name, text in pairs_in(values, option).items():
        sides = [side.strip() for side in text.split(":")]
        require(len(sides) == 2, f"{option} takes NAME=LOW:HIGH, not {text!r} for {name!r}.")
        limits[name] = [number_in(side, option) if side else None for side in sides]
    return limits or None


def _write_report(
    page: Path,
    monitored: "Monitored",
    reader: "RowReader",
    files: list[str],
    working: Progress,
    scores: dict[str, Any] | None = None,
) -> None:
    from stefdi.report.alarm_page import render_alarm_page

    working("Drawing the report", None)
    write_bytes(page, render_alarm_page(monitored, reader, source_of(files), scores, working))
    reader.notes.add(f"Wrote {page}.")


def _monitor_whole(judge: "Monitor", reader: "RowReader", working: Progress) -> "Monitored":
    """A report draws every reading, so its rows are held in memory."""
    from stefdi.inference.alarm_table import monitor_rows

    monitored = monitor_rows(judge, reader.load(), working)
    for note in monitored.notes():
        reader.notes.add(note)
    return monitored


@writes(report=REPORT)
@reads_files
def monitor(
    files: Files,
    model: Annotated[
        str, typer.Option("--model", "-m", help="A model from train --method monitor.")
    ],
    reading: "ReadOptions",
    rows: Annotated[
        bool, typer.Option("--rows", help="Give each row's scores, in place of the alarms.")
    ] = False,
    incidents: Annotated[
        bool, typer.Option("--incidents", help="Give a row for each cause, in place of the alarms.")
    ] = False,
    target: Target = "host",
    report: Report = None,
    style: Style = Format.table,
) -> None:
    """Judge each row against healthy history, and list the alarms: which channel, when and why."""
    from stefdi.cli.paged_output import PAGE_ROWS, show_pages
    from stefdi.core.loaded import open_model
    from stefdi.inference.monitor_stream import monitor_stream
    from stefdi.inference.monitoring import Monitor

    judge = Monitor(open_model(model), target)
    with ExitStack() as results:
        with progress() as working:
            reader = judge.reader(files, reading, working)
            if report:
                monitored = _monitor_whole(judge, reader, working)
                _write_report(report, monitored, reader, files, working)
                pages, notes = monitored.pages(reader, rows, incidents, PAGE_ROWS), []
            else:
                stream = results.enter_context(monitor_stream(judge, reader))
                pages, notes = stream.pages(rows, incidents, PAGE_ROWS), stream.notes()
        show_pages(pages, style)
    say(*reader.notes, *notes)


def evaluate_alarms(
    files: list[str],
    model: "LoadedModel",
    reading: "ReadOptions",
    target: str,
    report: Path | None,
    events: Path | None,
    style: Format,
) -> None:
    """The work of `stefdi evaluate` for a monitor."""
    from stefdi.inference.alarm_scores import score_alarms
    from stefdi.inference.monitor_stream import monitor_stream
    from stefdi.inference.monitoring import Monitor
    from stefdi.methods.common.history import labelled_events
    from stefdi.telemetry.events import read_events

    def known(rows: "Rows") -> "Integers":
        return read_events(events, rows, reader, files) if events else labelled_events(rows, reader)

    judge = Monitor(model, target)
    with progress() as working:
        reader = judge.reader(files, reading, working)
        if report:
            monitored = _monitor_whole(judge, reader, working)
            scores = monitored.scored(known(monitored.rows)).summary
            _write_report(report, monitored, reader, files, working, scores)
        else:
            with monitor_stream(judge, reader) as stream:
                rows, is_new, is_settled = stream.alarm_flags()
                for note in stream.notes():
                    reader.notes.add(note)
            scores = score_alarms(is_new, rows.run, known(rows), is_settled).summary
    show_facts(scores, style)
    say(*reader.notes)
