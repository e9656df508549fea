"""The `stefdi` command."""

import os
import sys
from typing import Annotated

import typer

from stefdi import __version__
from stefdi.cli import (
    demo,
    diagnose,
    features,
    fleet,
    fly,
    forecast,
    ground,
    hil,
    models,
    monitor,
    simulate,
    train,
)
from stefdi.cli.output import say
from stefdi.errors import StefdiError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
plants = typer.Typer(no_args_is_help=True, help="Write a labelled table from a simulated plant.")
plants.command()(simulate.panel)
plants.command()(simulate.eps)
plants.command()(simulate.station)
plants.command()(simulate.array)
plants.command()(simulate.fleet)
app.add_typer(plants, name="simulate")
app.add_typer(fleet.app, name="fleet")
for command in (
    demo.demo,
    features.features,
    train.train,
    diagnose.diagnose,
    diagnose.evaluate,
    monitor.monitor,
    forecast.forecast,
    models.inspect,
    models.timing,
    models.export,
    fly.fly,
    fly.decode,
    ground.ground,
    hil.hil,
):
    app.command()(command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"stefdi {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Fault detection and isolation for a spacecraft's power system. Start with `stefdi demo`."""


def main() -> None:
    # Saved results are UTF-8 anywhere. A label that a terminal cannot show should not end a run.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(
            encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace"
        )
    try:
        try:
            app()
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (StefdiError, OSError) as error:
        say(f"stefdi: {error}")
        sys.exit(1)
    except MemoryError:
        say("stefdi: out of memory. Try fewer rows or channels.")
        sys.exit(1)
