"""`stefdi forecast`."""

from typing import TYPE_CHECKING, Annotated

import typer

from stefdi.cli.file_kinds import REPORT, writes
from stefdi.cli.options import Files, Report, Style, Target, names_in, reads_files, source_of
from stefdi.cli.output import Format, progress, say, show_frame
from stefdi.support.files import write_bytes

if TYPE_CHECKING:
    from stefdi.telemetry.tables.table import ReadOptions


@writes(report=REPORT)
@reads_files
def forecast(
    files: Files,
    model: Annotated[
        str, typer.Option("--model", "-m", help="A model from train --method men-td.")
    ],
    reading: "ReadOptions",
    show: Annotated[
        list[str] | None,
        typer.Option(
            help="Add columns for the forecasts of these targets, or of pack; * matches any text."
        ),
    ] = None,
    target: Target = "host",
    report: Report = None,
    style: Style = Format.table,
) -> None:
    """Forecast each row's next steps, and warn of a limit that will be crossed."""
    from stefdi.core.loaded import open_model
    from stefdi.inference.forecast_table import forecast_rows
    from stefdi.inference.forecasts import Forecaster

    forecaster = Forecaster(open_model(model))
    with progress() as working:
        reader = forecaster.reader(files, reading, working)
        forecasted = forecast_rows(
            forecaster,
            reader.load(),
            reader.runs,
            target,
            names_in(show) or (),
            bool(report),
            working,
        )
        notes = [*reader.notes, *forecasted.unread_note()]
        if report:
            from stefdi.report.forecast_page import render_forecast_page

            working("Drawing the report", None)
            write_bytes(report, render_forecast_page(forecasted, reader, source_of(files), notes))
            notes.append(f"Wrote {report}.")
    # Enough places to keep all of the core's values apart.
    finest = min(each.exponent for each in forecaster.targets) - 8
    show_frame(forecasted.table().round(max(int(-0.302 * finest) + 1, 6)), style)
    say(*notes)
