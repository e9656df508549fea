"""`stefdi train`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stefdi.cli.options import Channels, Files, Seed, Style, names_in, reads_files
from stefdi.cli.output import Format, progress, say, show_facts
from stefdi.errors import require
from stefdi.files import check_writable

if TYPE_CHECKING:
    from stefdi.telemetry.table import ReadOptions


class Method(StrEnum):
    ste_prony = "ste-prony"
    ste_prony_paper = "ste-prony-paper"
    mtes = "mtes"
    mtes_paper = "mtes-paper"


@reads_files
def train(
    files: Files,
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write.")],
    reading: "ReadOptions",
    method: Annotated[
        Method, typer.Option(help="Each has a version as published.")
    ] = Method.ste_prony,
    window: Annotated[int | None, typer.Option(help="Samples in a window. Default: 500.")] = None,
    channels: Channels = None,
    conditions: Annotated[
        list[str] | None,
        typer.Option(help="The slow values, or none. Default: irradiance and temperature."),
    ] = None,
    healthy: Annotated[str | None, typer.Option(help="The label that means no fault.")] = None,
    holdout: Annotated[float, typer.Option(help="The share of runs kept for scoring.")] = 0.2,
    segments: Annotated[
        int | None, typer.Option(help="Square every sample, in this many segments.")
    ] = None,
    hidden: Annotated[
        int | None, typer.Option(help="Hidden units: 16, or 21 as published.")
    ] = None,
    cycles: Annotated[
        int | None, typer.Option(help="For mtes: the most R3000 cycles a window. Default: 1200000.")
    ] = None,
    like: Annotated[
        str | None,
        typer.Option(
            help="Keep this model's inputs and counts, so the new one can replace it in flight."
        ),
    ] = None,
    seed: Seed = 0,
    style: Style = Format.table,
) -> None:
    """Train a model on labelled telemetry, or on healthy telemetry alone."""
    from stefdi.diagnosis import reader_for
    from stefdi.methods import training
    from stefdi.methods.examples import read_examples
    from stefdi.methods.mtes import MtesClassifier
    from stefdi.methods.ste_prony import StePronyClassifier
    from stefdi.model import load
    from stefdi.telemetry.reader import read_any

    check_writable(output, *files)
    is_published = method.endswith("-paper")
    shared: dict[str, Any] = {"published": is_published, "healthy": healthy, "random_state": seed}
    estimator: StePronyClassifier | MtesClassifier
    if method.startswith("mtes"):
        require(segments is None and hidden is None, "--segments and --hidden are for ste-prony.")
        estimator = MtesClassifier(cycles=cycles, **shared)
    else:
        require(cycles is None, "--cycles is for --method mtes.")
        estimator = StePronyClassifier(segments=segments, hidden=hidden, **shared)
    pattern = load(like) if like else None
    with progress() as report:
        if pattern:
            require(
                window is None and channels is None and conditions is None,
                "--like sets the window, the channels and the conditions, so leave those out.",
            )
            reader = reader_for(pattern, files, reading, report)
        else:
            # The published method reads no condition, so its model should not ask for any.
            slow = [] if is_published and conditions is None else names_in(conditions)
            chosen = names_in(channels), slow
            reader = read_any(files, 500 if window is None else window, reading, chosen, report)
        examples = read_examples(reader, healthy)
        trained = training.train(estimator, examples, holdout, report, pattern)
    trained.model.save(output)
    show_facts(trained.summary, style)
    say(*reader.notes, *trained.warnings, f"Wrote {output}.")
