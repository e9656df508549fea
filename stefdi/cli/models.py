"""`stefdi inspect`, `stefdi timing` and `stefdi export`: commands about a model alone."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from stefdi import resources
from stefdi.cli.options import Apid, ModelName, Style
from stefdi.cli.output import Format, progress, say, show_facts, show_rows


def inspect(
    model: Annotated[str | None, typer.Argument(help="A model file, or a shipped name.")] = None,
    style: Style = Format.table,
) -> None:
    """What a model expects, can name and scored. With no model, list the shipped ones."""
    from stefdi.model import load
    from stefdi.report.describe import describe

    if model is not None:
        show_facts(describe(load(model)), style)
        return
    shipped = {name: load(name) for name in resources.shipped_models()}
    show_rows(
        ("name", "method", "window", "classes", "inputs"),
        [
            (
                name,
                each.method,
                each.window,
                len(each.classes),
                ", ".join(each.channels + each.conditions),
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
        bool, typer.Option("--profile", help="Add the cycles of each function.")
    ] = False,
    style: Style = Format.table,
) -> None:
    """Instructions, cycles and memory for one window on a MIPS R3000, from QEMU's trace."""
    from stefdi.costing import cost_of, task_cost_of
    from stefdi.model import load

    with progress() as report:
        report("Building and tracing", None)
        cost = asdict(task_cost_of(load(model)) if task else cost_of(load(model)))
    if not profile:
        cost.pop("profile", None)
    show_facts(cost, style)
    say("The slowest of those timed. Time is an estimate at 12 MHz, without cache misses.")


def export(
    model: Annotated[str, typer.Argument(help="A model file, or a shipped name.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder to write.")],
    apid: Apid = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
) -> None:
    """A folder of C that builds on its own: the library, the model, an example and a Makefile."""
    from stefdi.flight.export import export_folder
    from stefdi.link.layout import DEFAULT_APID
    from stefdi.model import load

    loaded = load(model)
    apid = DEFAULT_APID if apid is None else apid
    export_folder(loaded._engine, loaded._description, output, apid, force)
    say(f"Wrote {output}. Build the example with: make -C {output} run")
