"""`stefdi train`."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stefdi.cli.options import Channels, Files, Seed, Style, names_in, reads_files, span_in
from stefdi.cli.output import Format, progress, say, show_facts
from stefdi.errors import require
from stefdi.files import check_writable
from stefdi.progress import Progress

if TYPE_CHECKING:
    from stefdi.methods.estimator import CoreClassifier
    from stefdi.methods.training import Trained
    from stefdi.model import Model
    from stefdi.telemetry.runs import Chosen
    from stefdi.telemetry.table import ReadOptions


class Method(StrEnum):
    ste_prony = "ste-prony"
    ste_prony_paper = "ste-prony-paper"
    mtes = "mtes"
    mtes_paper = "mtes-paper"
    rslvq = "rslvq"
    rslvq_paper = "rslvq-paper"
    rslvq_plain = "rslvq-plain"
    men_td = "men-td"


OWNERS = {"segments": "ste-prony", "hidden": "ste-prony", "cycles": "mtes"}


def _classifier(method: Method, **settings: Any) -> "CoreClassifier":
    import stefdi

    settings["published"] = method.endswith("-paper")
    if method.startswith("rslvq"):
        return stefdi.RslvqClassifier(tsne=method is not Method.rslvq_plain, **settings)
    is_mtes = method.startswith("mtes")
    return (stefdi.MtesClassifier if is_mtes else stefdi.StePronyClassifier)(**settings)


def _train_classifier(
    estimator: Any,
    files: list[str],
    reading: "ReadOptions",
    window: int | None,
    chosen: "Chosen",
    holdout: float,
    report: Progress,
    pattern: "Model | None",
) -> "Trained":
    """Its warnings begin with the reader's notes."""
    from stefdi.diagnosis import reader_for
    from stefdi.methods import training
    from stefdi.methods.examples import read_examples, read_new_examples

    if pattern:
        require(
            window is None and chosen == (None, None),
            "--like sets the window, the channels and the conditions, so leave those out.",
        )
        reader = reader_for(pattern, files, reading, report)
        examples = read_examples(reader, estimator.healthy)
    else:
        # The published methods read no condition, so their models should not ask for any.
        if estimator.published and chosen[1] is None:
            chosen = chosen[0], []
        examples, reader = read_new_examples(
            files, window, reading, chosen, estimator.healthy, report
        )
    trained = training.train(estimator, examples, holdout, report, pattern)
    return replace(trained, warnings=[*reader.notes, *trained.warnings])


def _forecasting(help_text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help_text, metavar=metavar, rich_help_panel="For men-td")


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
    predict: Annotated[
        list[str] | None, _forecasting("The columns to forecast; * matches any text.", "COLUMN")
    ] = None,
    horizon: Annotated[int | None, _forecasting("Rows ahead. Default: 20.")] = None,
    information: Annotated[
        float | None, _forecasting("The key factors' share of mutual information. Default: 0.85.")
    ] = None,
    coverage: Annotated[
        float | None, _forecasting("The healthy density's share within the limits. Default: 0.998.")
    ] = None,
    limits: Annotated[str | None, _forecasting("Your own limits of the level.", "LOW:HIGH")] = None,
    persistence: Annotated[
        int | None, _forecasting("Rows that a crossing must last. Default: from the history.")
    ] = None,
    seed: Seed = 0,
    style: Style = Format.table,
) -> None:
    """Train a model on labelled telemetry, or on healthy telemetry alone."""
    from stefdi.model import load

    check_writable(output, *files)
    own = {
        "segments": segments, "hidden": hidden, "cycles": cycles, "predict": names_in(predict),
        "horizon": horizon, "information": information, "coverage": coverage,
        "limits": limits and span_in(limits, "--limits"), "persistence": persistence,
    }  # fmt: skip
    given: dict[str, Any] = {name: value for name, value in own.items() if value is not None}
    for name in given:
        owner = OWNERS.get(name, Method.men_td)
        require(method.startswith(owner), f"--{name} is for --method {owner}.")
    pattern = load(like) if like else None
    chosen = names_in(channels), names_in(conditions)
    with progress() as report:
        if method is Method.men_td:
            from stefdi.methods.men_td.estimator import settings_for, train_on

            require(
                window is None and conditions is None,
                "men-td takes the rows one by one, so leave out --window and --conditions.",
            )
            settings = settings_for(pattern, channels=chosen[0], **given)
            trained = train_on(files, reading, settings, holdout, healthy, report, pattern)
        else:
            estimator = _classifier(method, healthy=healthy, random_state=seed, **given)
            trained = _train_classifier(
                estimator, files, reading, window, chosen, holdout, report, pattern
            )
    trained.model.save(output)
    show_facts(trained.summary, style)
    say(*trained.warnings, f"Wrote {output}.")
