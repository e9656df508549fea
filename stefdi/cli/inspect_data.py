"""`stefdi inspect` on telemetry."""

from pathlib import Path
from typing import TYPE_CHECKING

from stefdi.cli.output import Format, progress, say, show_facts, show_rows
from stefdi.support import resources

if TYPE_CHECKING:
    from stefdi.telemetry.tables.table import ReadOptions

MAX_RUNS_SHOWN = 40  # in a table; JSON has them all


def is_telemetry(given: str) -> bool:
    """Whatever is there, and is not a model by its name or its first bytes."""
    path = Path(given)
    if given in resources.shipped_models() or path.suffix == ".stef":
        return False
    if not path.is_file():
        return given == "-" or path.exists()
    try:
        with path.open("rb") as file:
            return file.read(5) != b"STEF\0"
    except OSError:
        return True  # the reader says why


def inspect_data(file: str, reading: "ReadOptions", style: Format) -> None:
    from stefdi.telemetry.inspection import Inspector
    from stefdi.telemetry.sources import open_sources
    from stefdi.telemetry.tables.table import Notes

    notes = Notes()
    with progress() as report:
        facts = Inspector(
            open_sources([file], reading, notes), reading, notes, progress=report
        ).facts()
    if style is Format.csv:
        show_rows(
            list(facts["columns"][0]), [list(each.values()) for each in facts["columns"]], style
        )
    else:
        if style is Format.table and len(facts["runs"]) > MAX_RUNS_SHOWN:
            notes.add(f"Showed {MAX_RUNS_SHOWN} of {len(facts['runs']):,} runs. JSON has them all.")
            del facts["runs"][MAX_RUNS_SHOWN:]
        show_facts(facts, style)
    say(*notes)
