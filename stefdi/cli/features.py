"""`stefdi features`."""

from typing import TYPE_CHECKING, Annotated

import typer

from stefdi.cli.options import Channels, Files, Style, names_in, reads_files
from stefdi.cli.output import Format, progress, say, show_frame

if TYPE_CHECKING:
    from stefdi.telemetry.tables.table import ReadOptions

ROOT_NAMES = ("root1_real", "root1_imag", "root2_real", "root2_imag")


@reads_files
def features(
    files: Files,
    reading: "ReadOptions",
    window: Annotated[int, typer.Option(help="Samples in a window.")] = 500,
    segments: Annotated[
        int | None,
        typer.Option(help="The segments in a window. Default: 50, or fewer in a short window."),
    ] = None,
    channels: Channels = None,
    roots: Annotated[
        bool, typer.Option("--roots", help="Add the roots of z² + p1·z + p2.")
    ] = False,
    style: Style = Format.table,
) -> None:
    """Print the four STE-Prony features of each window, in the file's units."""
    import numpy as np
    import pandas as pd

    from stefdi.core import features as core
    from stefdi.telemetry.window_reader import read_any

    parts = []
    with progress() as report:
        reader = read_any(files, window, reading, (names_in(channels), []), report)
        for batch in reader:
            values = core.features(batch.samples, segments)
            if roots:
                found = core.prony_roots(values[..., 0], values[..., 1])
                values = np.concatenate([values, found.view(float)], axis=2)
            parts.append((batch.run, batch.index, values.reshape(len(batch), -1)))
    run, index, values = map(np.concatenate, zip(*parts, strict=True))

    assert reader.signals is not None
    names = [*core.NAMES, *(ROOT_NAMES if roots else ())]
    if len(reader.signals.channels) > 1:
        names = [f"{channel.name}_{name}" for channel in reader.signals.channels for name in names]
    places = pd.DataFrame({"run": np.array(reader.runs, object)[run], "window": index})
    table = pd.concat([places, pd.DataFrame(values, columns=names)], axis=1)
    show_frame(table.iloc[np.lexsort([index, run])], style)
    say(*reader.notes)
    if invalid := int(np.isnan(values).any(axis=1).sum()):
        say(
            f"{invalid:,} of {len(values):,} windows are invalid: a sample is missing or not "
            "finite."
        )
