"""`stefdi simulate`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stefdi.cli.file_kinds import PLOT, PLOT_TITLE, SIMULATED, writes
from stefdi.cli.options import Seed, Style, moment_in, names_in, number_in, span_in
from stefdi.cli.output import Format, progress, say, show_facts
from stefdi.errors import require
from stefdi.support.files import write_bytes

if TYPE_CHECKING:
    import pandas as pd

ORBIT_SECONDS = 5400.0
PICTURE_ENDINGS = (".png", ".svg", ".pdf")
_OUTPUT = typer.Option(
    "--output", "-o", help="A .csv, .tsv, .csv.gz, .parquet or .xlsx file, or -."
)
Output = Annotated[str, _OUTPUT]


@writes(output=SIMULATED, plot=PLOT)
def panel(
    output: Annotated[str | None, _OUTPUT] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(help="The classes to simulate, such as N,A1,B2. Default: all."),
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option(help="The recordings of each class. Default: 20, or 1 with --orbit."),
    ] = None,
    windows: Annotated[
        int | None,
        typer.Option(help="The sweeps in a recording. Default: 10, or a whole orbit with --orbit."),
    ] = None,
    noise: Annotated[
        str,
        typer.Option(help="The noise, as a share of a healthy module's peak. LOW:HIGH is a range."),
    ] = "0:0.3",
    noise_peak: Annotated[
        str,
        typer.Option(
            help="Whose peak the noise is a share of: healthy, or own for each sweep's own."
        ),
    ] = "healthy",
    irradiance: Annotated[
        str | None, typer.Option(help="The light in W/m². LOW:HIGH is a range. Default: 1000:1300.")
    ] = None,
    temperature: Annotated[
        str | None,
        typer.Option(help="The cells' temperature in °C. LOW:HIGH is a range. Default: 28."),
    ] = None,
    onset: Annotated[int, typer.Option(help="The first window with the fault.")] = 0,
    clear: Annotated[
        int | None, typer.Option(help="The first window in which the fault is gone.")
    ] = None,
    modules: Annotated[
        int | None,
        typer.Option(
            help="Record this many modules, of which one is faulty. Default: 1, or all with "
            "--siblings."
        ),
    ] = None,
    orbit: Annotated[
        bool, typer.Option("--orbit", help="Light and heat follow an orbit with eclipse.")
    ] = False,
    orbit_seconds: Annotated[
        float, typer.Option(help="The orbit's period, in seconds.")
    ] = ORBIT_SECONDS,
    layout: Annotated[
        Path | None, typer.Option(help="Your own cell and layout, in TOML or JSON.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw each fault's curves: .png, .svg or .pdf.")
    ] = None,
    disturb: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=SIZE]",
            help="With commas between: ageing, mission, mismatch, irradiance, temperature, timing, "
            "coloured, spike, tumble, or all.",
        ),
    ] = None,
    siblings: Annotated[
        bool,
        typer.Option("--siblings", help="Put the modules in one run, with a column module."),
    ] = False,
    seed: Seed = 0,
    style: Style = Format.table,
) -> None:
    """Sweeps of a solar panel's modules, healthy and faulty."""
    from stefdi.plants.panel import Panel, read_panel
    from stefdi.plants.panel_disturbances import Disturbances
    from stefdi.plants.panel_runs import Scenario
    from stefdi.telemetry.writer import check_ending

    require(
        output or plot, "Say where to write: -o FILE for the table, --plot FILE for the curves."
    )
    if output:
        check_ending(output)  # before the plot is written
    require(
        not orbit or (irradiance is None and temperature is None),
        "--orbit sets the irradiance and the temperature, so leave those options out.",
    )
    plant = read_panel(layout) if layout else Panel()
    pairs = (text.partition("=") for text in names_in(disturb) or ())
    sizes = {name: number_in(size, "--disturb") if size else None for name, _, size in pairs}
    scenario = Scenario(
        faults=names_in(fault),
        runs=(1 if orbit else 20) if runs is None else runs,
        windows=windows,
        noise=span_in(noise, "--noise"),
        irradiance=span_in(irradiance or "1000:1300", "--irradiance"),
        temperature=span_in(temperature or "28", "--temperature"),
        onset=onset,
        clear=clear,
        modules=(plant.modules if siblings else 1) if modules is None else modules,
        orbit=orbit_seconds if orbit else None,
        seed=seed,
        panel=plant,
        disturbances=Disturbances.named(sizes, plant),
        siblings=siblings,
        noise_peak=noise_peak,
    )
    if plot:
        from stefdi.report import curves, drawing

        require(plot.suffix.lower() in PICTURE_ENDINGS, f"{plot} must end in .png, .svg or .pdf.")
        with drawing.style():
            figure = curves.panel_curves(scenario)
            write_bytes(plot, drawing.rendered(figure, plot.suffix[1:].lower(), title=PLOT_TITLE))
        say(f"Wrote {plot}.")
    if output:
        run_windows = scenario.length * (scenario.modules if siblings else 1)
        _write(output, scenario.tables(), scenario.rows, plant.samples, run_windows, style)


@writes(output=SIMULATED)
def station(
    output: Output,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            help="The classes to simulate, from F0 to F21, with commas between. Default: all."
        ),
    ] = None,
    runs: Annotated[int, typer.Option(help="The bursts of each class.")] = 100,
    noise: Annotated[
        float, typer.Option(help="The noise, as a share of each sensor's full scale.")
    ] = 0.005,
    spread: Annotated[
        float,
        typer.Option(
            help="How much a fault's severity varies: 1 is its whole range, and 0 its middle alone."
        ),
    ] = 1,
    seed: Seed = 0,
    style: Style = Format.table,
) -> None:
    """Bursts of 25 signals from a space station's power system, with 21 kinds of fault."""
    from stefdi.plants.station_runs import STEPS, StationScenario

    scenario = StationScenario(names_in(fault), runs, noise, spread, seed)
    _write(output, scenario.tables(), scenario.count * STEPS, STEPS, 1, style)


@writes(output=SIMULATED)
def array(
    output: Output,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            help="The classes to simulate, from normal, in-string, cross-string and "
            "open-circuit. Default: all."
        ),
    ] = None,
    runs: Annotated[int, typer.Option(help="Windows of each class.")] = 500,
    noise: Annotated[
        float, typer.Option(help="The noise, as a share of each sensor's full scale.")
    ] = 0.005,
    shade: Annotated[float, typer.Option(help="The share of runs in partial shade.")] = 0.5,
    irradiance: Annotated[
        str, typer.Option(help="The light in W/m². LOW:HIGH is a range.")
    ] = "700:1000",
    temperature: Annotated[
        str, typer.Option(help="The temperatures to draw from, in °C, with commas between.")
    ] = "5,20,24,25,45",
    ohms: Annotated[
        str, typer.Option(help="The resistances of a line-to-line fault, with commas between.")
    ] = "0,0.001,0.01,16",
    seed: Seed = 0,
    style: Style = Format.table,
) -> None:
    """Transients of line-to-line and open-circuit faults in a PV array behind its converter."""
    from stefdi.plants.array_runs import SAMPLES, ArrayScenario

    scenario = ArrayScenario(
        faults=names_in(fault),
        runs=runs,
        noise=noise,
        shade=shade,
        irradiance=span_in(irradiance, "--irradiance"),
        temperatures=[number_in(text, "--temperature") for text in temperature.split(",")],
        ohms=[number_in(text, "--ohms") for text in ohms.split(",")],
        seed=seed,
    )
    _write(output, scenario.tables(), scenario.count * SAMPLES, SAMPLES, 1, style)


@writes(output=SIMULATED)
def fleet(
    output: Output,
    devices: Annotated[int, typer.Option(help="How many arrays report, each every 20 s.")] = 100,
    hours: Annotated[float, typer.Option(help="How long the arrays report.")] = 24,
    start: Annotated[str, typer.Option(help="The first reading's time.")] = "2026-06-02T06:24Z",
    faulty: Annotated[float, typer.Option(help="The share of the time with a fault.")] = 0.5,
    seed: Seed = 0,
    style: Style = Format.table,
) -> None:
    """Readings of a fleet of PV arrays through day and night, with cloud, gaps and five faults."""
    from stefdi.plants.fleet import FleetScenario

    scenario = FleetScenario(devices, hours, moment_in(start, "--start"), faulty, seed)
    rows = _write_counted(output, scenario.tables(), devices * scenario.samples)
    if output != "-":
        show_facts({"file": output, "rows": rows, "devices": devices}, style)


@writes(output=SIMULATED)
def eps(
    output: Output,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            help="Faults with commas between, such as latch-up; or all. Default: healthy."
        ),
    ] = None,
    runs: Annotated[
        int,
        typer.Option(
            help="The runs of each fault. Each draws the faulty part and the fault's size anew."
        ),
    ] = 1,
    days: Annotated[float, typer.Option(help="The length of a run.")] = 7,
    first_day: Annotated[
        int, typer.Option(help="The day of the mission on which a run starts.")
    ] = 0,
    onset: Annotated[
        float | None,
        typer.Option(
            help="When the fault begins, in days into the run. Default: at random, in the "
            "run's first third."
        ),
    ] = None,
    clear: Annotated[
        float | None,
        typer.Option(help="When the fault ends, in days into the run. Default: never."),
    ] = None,
    orbit: Annotated[
        str, typer.Option(help="steady is sun-synchronous; swinging has seasons of weeks.")
    ] = "steady",
    seed: Seed = 0,
    style: Style = Format.table,
) -> None:
    """A small satellite's whole power system, every 10 s. The seed draws the craft."""
    from stefdi.plants.eps.faults import KINDS
    from stefdi.plants.eps.runs import HEALTHY, EpsScenario

    names = names_in(fault) or [HEALTHY]
    faults = [each for name in names for each in (KINDS if name == "all" else [name])]
    scenario = EpsScenario(faults, runs, days, first_day, onset, clear, orbit, seed)
    rows = _write_counted(output, scenario.tables(), scenario.rows)
    if output != "-":
        show_facts({"file": output, "rows": rows, "runs": scenario.run_count}, style)


def _write_counted(output: str, tables: Iterator["pd.DataFrame"], most: int) -> int:
    """Returns the rows written."""
    from stefdi.telemetry.writer import write_table

    done = 0
    with progress() as report:

        def counted() -> Iterator["pd.DataFrame"]:
            nonlocal done
            for table in tables:
                yield table
                done += len(table)
                report("Simulating", done / most)

        write_table(output, counted(), most)
    return done


def _write(
    output: str,
    tables: Iterator["pd.DataFrame"],
    rows: int,
    window: int,
    run_windows: int,
    style: Format,
) -> None:
    _write_counted(output, tables, rows)
    if output != "-":
        windows = rows // window
        show_facts(
            {"file": output, "rows": rows, "windows": windows, "runs": windows // run_windows},
            style,
        )
