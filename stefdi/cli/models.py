"""`stefdi inspect`, `stefdi timing` and `stefdi export`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stefdi.cli.inspect_data import inspect_data, is_telemetry
from stefdi.cli.options import Apid, ModelName, Style, TimeCode, reads_files
from stefdi.cli.output import Format, progress, say, show_facts, show_rows
from stefdi.errors import require
from stefdi.flight.hardware import PROCESSORS, R3000, TARGETS
from stefdi.support import resources
from stefdi.support.files import check_links

if TYPE_CHECKING:
    from stefdi.core.loaded import LoadedModel
    from stefdi.telemetry.tables.table import ReadOptions


@reads_files
def inspect(
    reading: "ReadOptions",
    model: Annotated[
        str | None, typer.Argument(help="A model file, a shipped name, or telemetry.")
    ] = None,
    style: Style = Format.table,
) -> None:
    """Show how telemetry is read, or what a model holds. Alone, list the shipped models."""
    from stefdi.core.loaded import open_model
    from stefdi.core.modelfile import head_of
    from stefdi.report.describe import describe

    if model is not None:
        check_links(model)
        if is_telemetry(model):
            inspect_data(model, reading, style)
        else:
            show_facts(describe(open_model(model)), style)
        return
    shipped = {name: open_model(name) for name in resources.shipped_models()}
    show_rows(
        ("name", "method", "window", "classes", "inputs", "head"),
        [
            (
                name,
                each.method,
                each.window,
                len(each.classes),
                ", ".join(each.channels + each.conditions),
                head_of(bytes(each)),
            )
            for name, each in shipped.items()
        ],
        style,
    )


def timing(
    model: ModelName = "panel",
    task: Annotated[
        bool, typer.Option("--task", help="Time the whole flight task instead.")
    ] = False,
    profile: Annotated[
        bool, typer.Option("--profile", help="Add each function's cycles, or its instructions.")
    ] = False,
    style: Style = Format.table,
    target: Annotated[
        str, typer.Option(help=f"What to time: {', '.join(PROCESSORS)}, or fpga for the Verilog.")
    ] = "r3000",
    modules: Annotated[
        int | None,
        typer.Option(
            help="How many modules --task judges. Default: 1 for a monitor, or else all that fit."
        ),
    ] = None,
) -> None:
    """Measure a model's instructions (exact), cycles (estimated) and memory, under QEMU.

    The instructions are counted in QEMU's trace, over the inputs timed.

    Only the R3000 has cycles. They are estimated from the instructions, with no cache misses.
    """
    from stefdi.core.loaded import open_model

    require(
        target in (*PROCESSORS, "fpga"),
        f"Timing is for {', '.join(PROCESSORS)} or fpga, not {target!r}.",
    )
    require(
        task or modules is None,
        "--modules needs --task. Without it, the cost is that of one module's window or row.",
    )
    if target == "fpga":
        from stefdi.flight.fpga.timing import measure

        require(not task and not profile, "--task and --profile are for a processor, not fpga.")
        with progress() as report:
            cost = asdict(measure(open_model(model).engine, report))
        show_facts(cost, style)
        say("Clocks are simulated. Resources are Yosys's for an UltraScale+, not the vendor's.")
        return
    with progress() as report:
        report("Building and tracing", None)
        cost = _cost_on(target, open_model(model), task, modules)
    if not profile:
        cost.pop("profile", None)
    show_facts(cost, style)
    _say_assumptions(target, task)


def _cost_on(target: str, model: "LoadedModel", task: bool, modules: int | None) -> dict[str, Any]:
    from stefdi.inference import timing_analysis as analysis

    processor = PROCESSORS[target]
    if processor is R3000:
        return asdict(analysis.task_cost_of(model, modules) if task else analysis.cost_of(model))
    if task:
        return asdict(analysis.task_instruction_cost_of(model, processor, modules))
    return asdict(analysis.instruction_cost_of(model, processor))


def _say_assumptions(target: str, task: bool) -> None:
    from stefdi.flight.task_timing import ASSUMPTIONS, BUILDS

    if target == R3000.name:
        say(
            "Measured WCET, over the inputs timed. "
            "Time is estimated at 12 MHz, without cache misses."
        )
    else:
        say(f"The most instructions, over the inputs timed. A {target}'s cycles are not modelled.")
    if task:
        say(ASSUMPTIONS if target == R3000.name else f"{BUILDS}, without the interrupts' entries.")


def export(
    model: Annotated[str, typer.Argument(help="A model file, or a shipped name.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write.")],
    name: Annotated[
        str, typer.Option(help="Names its C files, symbols and CMake target, so that two can link.")
    ] = "model",
    apid: Apid = None,
    time_code: TimeCode = "cds",
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
    target: Annotated[
        str, typer.Option(help="Give fpga for Verilog. The C is the same for every processor.")
    ] = "r3000",
    sizes: Annotated[
        bool, typer.Option(help="Print its flash and RAM, if arm-none-eabi-gcc is installed.")
    ] = True,
) -> None:
    """Write a folder of C that builds on its own: the library, the model and an example."""
    from stefdi.core.kinds import ModelKind
    from stefdi.core.loaded import NO_HEALTHY_CLASS, open_model
    from stefdi.flight.export import DEFAULT_NAME, exported_files, without_task_file, write_folder
    from stefdi.link.layout import DEFAULT_APID

    require(target in TARGETS, f"The target must be {' or '.join(TARGETS)}, not {target!r}.")
    if target == "fpga":
        from stefdi.flight.fpga import export as verilog

        require(apid is None, "--apid is for the flight task's packets, which fpga has none of.")
        write_folder(verilog.exported_files(open_model(model), name), output, force, name)
        say(f"Wrote {output}. {verilog.top_name(name)}.md has the ports, and how to test them.")
        return
    apid = DEFAULT_APID if apid is None else apid
    loaded = open_model(model)
    write_folder(exported_files(loaded, name, apid, time_code), output, force, name)
    say(f"Wrote {output}. Build the example with: make -C {output} run")
    if loaded.kind is ModelKind.MONITOR:
        say(f"{without_task_file(name)} runs the monitor without the task.")
    if loaded.kind is ModelKind.CLASSIFIER and loaded.description.healthy is None:
        say(NO_HEALTHY_CLASS)
    if sizes:
        _say_footprints(loaded, is_named=name != DEFAULT_NAME)


def _say_footprints(model: "LoadedModel", is_named: bool) -> None:
    from stefdi.core.kinds import ModelKind
    from stefdi.flight.footprint import OPTIMISATION, can_measure, footprint

    if not can_measure():
        say("To see its flash and RAM on a Cortex-M4, install gcc-arm-none-eabi.")
        return
    with progress() as report:
        report("Building for a Cortex-M4", None)
        usual, small = (footprint(model, is_small) for is_small in (False, True))
    say(f"On a Cortex-M4 with CFLAGS={OPTIMISATION}, one module's task takes, without its stack:")
    also = " and no operator's commands" if model.kind is ModelKind.MONITOR else ""
    for each, build in (
        (usual, "as exported"),
        (small, f"with no uploads{also}, by CPPFLAGS='{small.flags}'"),
    ):
        flash, ram = each.flash_bytes / 1024, each.ram_bytes / 1024
        say(f"  {flash:.1f} KiB of flash and {ram:.1f} KiB of RAM {build}")
    if is_named:
        say(
            "Those sizes are of this model's own stages. With --name, plain `make` builds every "
            "stage, which takes far more flash, so run: make 'STAGES=$(NEEDED)'"
        )
