"""The `stefdi` command."""

import atexit
import errno
import gc
import sys
from typing import Annotated, NoReturn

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
from stefdi.cli.process import discard, prepare_streams, takes_writes, tidy_on_signals
from stefdi.errors import StefdiError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
plants = typer.Typer(no_args_is_help=True, help="Write a labelled table from a simulated plant.")
plants.command()(simulate.panel)
plants.command()(simulate.eps)
plants.command()(simulate.station)
plants.command()(simulate.array)
plants.command()(simulate.fleet)

# The first three panels of `stefdi --help` follow the manual's guides.
TRYING, OTHERS = "I have no data yet", "Reproductions of papers, and other back ends"
PANELS = {
    "I have healthy telemetry": (
        models.inspect,
        train.train,
        monitor.monitor,
        diagnose.evaluate,
    ),
    "I have a swept panel (inspect, train and evaluate are as above)": (
        features.features,
        diagnose.diagnose,
    ),
    "Flight code, and operating it": (
        models.export,
        models.timing,
        fly.fly,
        fly.decode,
        ground.ground,
    ),
    TRYING: (demo.demo,),
    OTHERS: (forecast.forecast, hil.hil),
}
for panel, commands in PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
app.add_typer(plants, name="simulate", rich_help_panel=TRYING)
app.add_typer(fleet.app, name="fleet", rich_help_panel=OTHERS)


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
    """Fault detection and isolation for a spacecraft's power system.

    Most users have healthy telemetry and no labels, and want `train --method monitor`.

    For labelled sweeps of a solar panel, take `train --method ste-prony`.

    For other labelled windows, take `train --method auto`.

    To see the first two at work, run `stefdi demo`.
    """


def _flush_results() -> None:
    try:
        sys.stdout.flush()
    except OSError as error:
        discard(sys.stdout)
        if isinstance(error, BrokenPipeError):
            raise
        cause = "it is closed" if error.errno == errno.EBADF else error.strerror
        raise StefdiError(f"Cannot write to standard output: {cause}.") from None


def _in_words(error: OSError) -> str:
    """A failed write does not say which file it was to."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) and not error.filename:
        places = "the output's disk, and in the temporary folder, which TMPDIR sets"
        return f"{error.strerror}. Check the room on {places}."
    if error.errno == errno.EBADF and not takes_writes(sys.stdout):
        return "Cannot write to standard output: it is closed."
    return str(error)


def _fail(message: str | None) -> NoReturn:
    try:
        say(*([f"stefdi: {message}"] if message else []))
        sys.stderr.flush()
    except OSError:
        discard(sys.stderr)
    sys.exit(1)


def main() -> None:
    prepare_streams()
    atexit.register(gc.freeze)  # Python's last search for garbage would go through all of pandas.
    with tidy_on_signals():
        try:
            try:
                app()
            finally:
                _flush_results()
        except BrokenPipeError:
            discard(sys.stdout)
            _fail(None)  # The reader has had enough, as `head` has, and needs no message.
        except StefdiError as error:
            _fail(str(error))
        except OSError as error:
            _fail(_in_words(error))
        except MemoryError:
            _fail("out of memory. Try fewer rows or channels.")
