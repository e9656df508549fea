"""`stefdi train`."""

from collections.abc import Iterable
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stefdi.cli import monitor
from stefdi.cli.file_kinds import MODEL, writes
from stefdi.cli.options import Channels, Files, Seed, Style, names_in, reads_files, span_in
from stefdi.cli.output import Format, progress, say, show_facts
from stefdi.errors import require
from stefdi.methods import METHODS
from stefdi.support.files import check_writable, write_bytes

if TYPE_CHECKING:
    from stefdi.telemetry.tables.table import ReadOptions

MethodName = StrEnum("MethodName", {name: name for name in METHODS})  # type: ignore[misc]
DEFAULT_METHOD = MethodName("ste-prony")
METHOD_HELP = (
    "Take monitor for healthy telemetry, ste-prony for labelled sweeps of a solar panel, and auto "
    "for other labelled windows: it keeps the best of ste-prony, mtes and rslvq.\n\n"
    "men-td forecasts battery cells. On real packs, it beats repeating the last value by only "
    "1 to 4 %.\n\n"
    "ste-prony-paper, mtes-paper, rslvq-paper and rslvq-plain (with no t-SNE) are reproductions, "
    "for comparison only."
)


def _check_options(method: str, given: Iterable[str]) -> None:
    for name in given:
        owners = [each for each, entry in METHODS.items() if name in entry.options]
        usual = " or ".join(each for each in owners if not METHODS[each].fixed)
        require(method in owners, f"--{name.replace('_', '-')} is for --method {usual}.")


def _classifying(help_text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help_text, metavar=metavar, rich_help_panel="For classifiers")


def _forecasting(help_text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help_text, metavar=metavar, rich_help_panel="For men-td")


@writes(output=MODEL)
@reads_files
def train(
    files: Files,
    output: Annotated[Path, typer.Option("--output", "-o", help="The model file to write.")],
    reading: "ReadOptions",
    method: Annotated[
        MethodName, typer.Option(metavar="METHOD", help=METHOD_HELP)
    ] = DEFAULT_METHOD,
    window: Annotated[
        int | None,
        _classifying(
            "The samples in a window. Default: 500, or a whole run if all runs are shorter."
        ),
    ] = None,
    channels: Channels = None,
    conditions: Annotated[
        list[str] | None,
        _classifying(
            "The columns that have one value in each window, or none. Default: irradiance "
            "and temperature."
        ),
    ] = None,
    healthy: Annotated[str | None, typer.Option(help="The label that means no fault.")] = None,
    holdout: Annotated[
        float,
        typer.Option(help="The share of the runs, or of a history's rows, to keep for scoring."),
    ] = 0.2,
    head: Annotated[
        str | None,
        _classifying(
            "What names the class, for ste-prony: network, matched-filter or forest. Default: "
            "chosen from the data. On a sweep, network gives STE-Prony features and a small "
            "network, as in panel-prony.",
            "HEAD",
        ),
    ] = None,
    segments: Annotated[
        int | None,
        _classifying(
            "For ste-prony: cut each window into this many segments, and square every "
            "sample as the paper does."
        ),
    ] = None,
    hidden: Annotated[
        int | None,
        _classifying(
            "The network's hidden units. Default: 16, or 8 for a sweep with --head "
            "network, or 21 for ste-prony-paper."
        ),
    ] = None,
    tolerance: Annotated[
        list[str] | None,
        _classifying(
            "How wrong a sensor may be. Default: irradiance=5%, temperature=10; for a sweep "
            "also ageing=5%, mismatch=2%, timing=2%, tumble=10, drift=25%.",
            "NAME=SIZE",
        ),
    ] = None,
    cycles: Annotated[
        int | None,
        _classifying(
            "For mtes and auto: the most R3000 cycles that a window may take. Default: 1200000."
        ),
    ] = None,
    like: Annotated[
        str | None,
        typer.Option(help="Keep this model's inputs and class numbers, to replace it in flight."),
    ] = None,
    predict: Annotated[
        list[str] | None, _forecasting("The columns to forecast; * matches any text.", "COLUMN")
    ] = None,
    horizon: Annotated[
        int | None, _forecasting("How many rows ahead to forecast. Default: 20.")
    ] = None,
    information: Annotated[
        float | None,
        _forecasting(
            "Keep the best predictors until they have this share of the mutual "
            "information. Default: 0.85."
        ),
    ] = None,
    coverage: Annotated[
        float | None,
        _forecasting("The share of the healthy readings that the limits enclose. Default: 0.998."),
    ] = None,
    limits: Annotated[
        str | None,
        _forecasting(
            "Warn at these limits, in place of those learnt from the history.", "LOW:HIGH"
        ),
    ] = None,
    persistence: Annotated[
        int | None,
        typer.Option(
            help="Rows that a limit's crossing must last. Default: 3 for a monitor's red and "
            "yellow limits; for men-td, from the history."
        ),
    ] = None,
    sensitivity: monitor.Sensitivities = None,
    siblings: monitor.Siblings = None,
    red: monitor.Red = None,
    yellow: monitor.Yellow = None,
    missing_timeout: monitor.MissingTimeout = None,
    false_alarms: monitor.FalseAlarms = None,
    relation: monitor.Relation = None,
    events: monitor.KnownFaults = None,
    verdicts: monitor.Verdicts = None,
    seed: Seed = 0,
    style: Style = Format.table,
) -> None:
    """Train a model on labelled telemetry, or on healthy telemetry alone."""
    from stefdi.core.loaded import open_model
    from stefdi.methods.common.command import Request

    if verdicts and like:
        # The old model is what the table describes, and what an operator would go back to.
        check_writable(output, like)
    own = {
        "head": head,
        "segments": segments,
        "hidden": hidden,
        "cycles": cycles,
        "predict": names_in(predict),
        "horizon": horizon,
        "information": information,
        "coverage": coverage,
        "limits": limits and span_in(limits, "--limits"),
        "persistence": persistence,
        "sensitivity": monitor.sensitivity_in(sensitivity),
        "siblings": monitor.groups_in(siblings),
        "red": monitor.limits_in(red, "--red"),
        "yellow": monitor.limits_in(yellow, "--yellow"),
        "missing_timeout": missing_timeout,
        "false_alarms": false_alarms,
        "relation": relation,
        "events": events,
        "verdicts": verdicts or None,
        "tolerance": names_in(tolerance),
    }
    given: dict[str, Any] = {name: value for name, value in own.items() if value is not None}
    _check_options(method, given)
    pattern = open_model(like) if like else None
    chosen = names_in(channels), names_in(conditions)
    reading = replace(reading, explain=True)
    with progress() as report:
        request = Request(files, reading, window, chosen, healthy, holdout, seed, pattern, report)
        trained = METHODS[method].train(request, **given)
    write_bytes(output, bytes(trained.model))
    show_facts(trained.summary, style)
    say(*trained.warnings, f"Wrote {output}.")
