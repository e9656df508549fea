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
    from stefdi.methods.estimator import CoreClassifier
    from stefdi.telemetry.table import ReadOptions


class Method(StrEnum):
    ste_prony = "ste-prony"
    ste_prony_paper = "ste-prony-paper"
    mtes = "mtes"
    mtes_paper = "mtes-paper"
    rslvq = "rslvq"
    rslvq_paper = "rslvq-paper"
    rslvq_plain = "rslvq-plain"


OWNERS = {"segments": "ste-prony", "hidden": "ste-prony", "cycles": "mtes"}


def _classifier(method: Method, **settings: Any) -> "CoreClassifier":
    import stefdi

    settings["published"] = method.endswith("-paper")
    if method.startswith("rslvq"):
        return stefdi.RslvqClassifier(tsne=method is not Method.rslvq_plain, **settings)
    is_mtes = method.startswith("mtes")
    return (stefdi.MtesClassifier if is_mtes else stefdi.StePronyClassifier)(**settings)


@reads_files
def train(
    files: Files,
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write.")],
    reading: "ReadOptions",
    method: Annotated[
        Method, typer.Option(help="-paper is as published. rslvq-plain has no t-SNE.")
    ] = Method.ste_prony,
    window: Annotated[
        int | None, typer.Option(help="Samples in a window. Default: 500, or a shorter run.")
    ] = None,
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
    from stefdi.methods.examples import read_examples, read_new_examples
    from stefdi.model import load

    check_writable(output, *files)
    own = {"segments": segments, "hidden": hidden, "cycles": cycles}
    given = {name: value for name, value in own.items() if value is not None}
    for name in given:
        require(method.startswith(OWNERS[name]), f"--{name} is for --method {OWNERS[name]}.")
    estimator = _classifier(method, healthy=healthy, random_state=seed, **given)
    pattern = load(like) if like else None
    with progress() as report:
        if pattern:
            require(
                window is None and channels is None and conditions is None,
                "--like sets the window, the channels and the conditions, so leave those out.",
            )
            reader = reader_for(pattern, files, reading, report)
            examples = read_examples(reader, healthy)
        else:
            # The published methods read no condition, so their models should not ask for any.
            slow = [] if method.endswith("-paper") and conditions is None else names_in(conditions)
            chosen = names_in(channels), slow
            examples, reader = read_new_examples(files, window, reading, chosen, healthy, report)
        trained = training.train(estimator, examples, holdout, report, pattern)
    trained.model.save(output)
    show_facts(trained.summary, style)
    say(*reader.notes, *trained.warnings, f"Wrote {output}.")
