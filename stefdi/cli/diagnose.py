"""`stefdi diagnose` and `stefdi evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING

from stefdi.cli.options import Files, ModelName, Report, Style, Target, reads_files
from stefdi.cli.output import Format, progress, say, show_facts, show_frame
from stefdi.support.files import check_writable, write_bytes

if TYPE_CHECKING:
    from stefdi.inference.diagnosis import Diagnosed
    from stefdi.telemetry.table import ReadOptions


def _run(
    files: list[str], model: str, reading: "ReadOptions", target: str, page: Path | None
) -> tuple["Diagnosed", list[str]]:
    from stefdi.core.loaded import open_model
    from stefdi.inference.diagnosis import diagnose_reader, reader_for

    if page:
        check_writable(page, *files, model)
    loaded = open_model(model)
    with progress() as report:
        reader = reader_for(loaded, files, reading, report)
        diagnosed = diagnose_reader(loaded, reader, target, detailed=page is not None)
        notes = [*reader.notes, *diagnosed.invalid_note()]
        if page:
            from stefdi.report.page import render_page

            report("Drawing the report", None)
            write_bytes(page, render_page(diagnosed, ", ".join(Path(f).name for f in files), notes))
            notes.append(f"Wrote {page}.")
    return diagnosed, notes


@reads_files
def diagnose(
    files: Files,
    reading: "ReadOptions",
    model: ModelName = "panel",
    target: Target = "host",
    report: Report = None,
    style: Style = Format.table,
) -> None:
    """Classify each window, and confirm a state once its CUSUM suffices."""
    diagnosed, notes = _run(files, model, reading, target, report)
    # Five places keep all 32,769 of the core's values apart.
    show_frame(diagnosed.table().round({"confidence": 5}), style)
    say(*notes)


@reads_files
def evaluate(
    files: Files,
    reading: "ReadOptions",
    model: ModelName = "panel",
    target: Target = "host",
    report: Report = None,
    style: Style = Format.table,
) -> None:
    """Score a model on labelled telemetry: accuracy, confusion, time to confirm, false alarms."""
    from stefdi.report.scores import score

    diagnosed, notes = _run(files, model, reading, target, report)
    scores = score(diagnosed)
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
