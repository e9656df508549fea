"""`stefdi diagnose` and `stefdi evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stefdi.cli.file_kinds import REPORT, writes
from stefdi.cli.monitor import Events, evaluate_alarms
from stefdi.cli.options import Files, ModelName, Report, Style, Target, reads_files, source_of
from stefdi.cli.output import Format, progress, say, show_facts, show_frame
from stefdi.support.files import write_bytes

if TYPE_CHECKING:
    from stefdi.core.loaded import LoadedModel
    from stefdi.inference.diagnosis_table import Diagnosed
    from stefdi.telemetry.tables.table import ReadOptions

DarkTimeout = Annotated[
    float | None,
    typer.Option(
        help="Report darkness that lasts this many seconds, or never with 0. Default: 4500."
    ),
]
MissingTimeout = Annotated[
    float | None,
    typer.Option(
        help="Report data that is missing for this many seconds, or never with 0. Default: "
        "30, or 20 windows if that is longer."
    ),
]


def _run(
    files: list[str],
    loaded: "LoadedModel",
    reading: "ReadOptions",
    target: str,
    page: Path | None,
    seconds: tuple[float | None, float | None],
    scoring: bool = False,
) -> tuple["Diagnosed", Any, list[str]]:
    """The windows' results, their scores if `scoring`, and the notes."""
    from stefdi.inference.diagnosis import diagnose_reader
    from stefdi.inference.reading import reader_for
    from stefdi.inference.timeouts import timeouts_for
    from stefdi.report.scores import score

    with progress() as report:
        reader = reader_for(loaded, files, reading, report)
        diagnosed = diagnose_reader(
            loaded, reader, target, page is not None, timeouts_for(loaded, *seconds)
        )
        notes = [*reader.notes, *diagnosed.invalid_note(), *diagnosed.alarm_notes()]
        scores = score(diagnosed) if scoring else None
        if page:
            from stefdi.report.page import render_page

            report("Drawing the report", None)
            write_bytes(page, render_page(diagnosed, source_of(files), notes, scores))
            notes.append(f"Wrote {page}.")
    return diagnosed, scores, notes


@writes(report=REPORT)
@reads_files
def diagnose(
    files: Files,
    reading: "ReadOptions",
    model: ModelName = "panel",
    target: Target = "host",
    report: Report = None,
    style: Style = Format.table,
    dark_timeout: DarkTimeout = None,
    missing_timeout: MissingTimeout = None,
) -> None:
    """Classify each window, and confirm a state once several windows support it."""
    from stefdi.core.loaded import open_model

    timeouts = dark_timeout, missing_timeout
    diagnosed, _, notes = _run(files, open_model(model), reading, target, report, timeouts)
    # Five places keep all 32,769 of the core's values apart.
    show_frame(diagnosed.table.round({"confidence": 5, "score": 2, "gain": 4}), style)
    say(*notes)


@writes(report=REPORT)
@reads_files
def evaluate(
    files: Files,
    reading: "ReadOptions",
    model: ModelName = "panel",
    target: Target = "host",
    report: Report = None,
    events: Events = None,
    style: Style = Format.table,
    dark_timeout: DarkTimeout = None,
    missing_timeout: MissingTimeout = None,
) -> None:
    """Score a classifier on labelled telemetry, or a monitor's alarms against known events."""
    from stefdi.core.kinds import ModelKind
    from stefdi.core.loaded import open_model

    loaded = open_model(model)
    if events or loaded.kind is ModelKind.MONITOR:
        evaluate_alarms(files, loaded, reading, target, report, events, style)
        return
    timeouts = dark_timeout, missing_timeout
    diagnosed, scores, notes = _run(files, loaded, reading, target, report, timeouts, scoring=True)
    if style is Format.table:
        show_facts(scores.summary, style)
        print("\nconfusion matrix: labels down, diagnoses across")
        show_frame(scores.confusion.reset_index(names="", allow_duplicates=True), style)
    else:
        show_facts({**scores.summary, "confusion": scores.confusion.to_dict("index")}, style)
    known = set(map(str, diagnosed.model.classes))
    if unseen := [label for label in scores.confusion.index if label not in known]:
        notes.append(
            f"The model has no class {', '.join(unseen[:10])}; `unknown` is right for those."
        )
    say(*notes)
