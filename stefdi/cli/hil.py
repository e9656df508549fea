"""`stefdi hil`."""

from typing import Annotated

import typer

from stefdi.cli.options import ModelName, Seed, Style, names_in
from stefdi.cli.output import Format, progress, say, show_rows


def hil(
    model: ModelName = "station",
    fault: Annotated[
        list[str] | None,
        typer.Option(help="The faults to run, from F0 to F21, with commas between. Default: all."),
    ] = None,
    seed: Seed = 0,
    style: Style = Format.table,
) -> None:
    """Hardware in the loop: the station simulator feeds the generated Verilog, step by step."""
    from stefdi.core.loaded import open_model
    from stefdi.flight.fpga.loop import Outcome, station_in_loop

    with progress() as report:
        outcomes = station_in_loop(open_model(model), names_in(fault), seed, report)
    show_rows(Outcome._fields, outcomes, style)
    say("The station and the hardware are both simulated. A step is 10 µs, or 1,000 clocks.")
