"""From the packets of samples that the task kept to a table of telemetry."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import MAX_COUNT, MAX_WINDOW, MISSING, OVER_RANGE, UNDER_RANGE, Input
from stefdi.core.loaded import LoadedModel
from stefdi.errors import require
from stefdi.link.layout import PIECE_COUNTS

if TYPE_CHECKING:
    import pandas as pd

Packet = Mapping[str, Any]


def _values(scale: Input, counts: NDArray[np.int64]) -> NDArray[np.float64]:
    """A reading out of range becomes the nearest value that is so too."""
    cases = [counts >= 0, counts == UNDER_RANGE, counts == OVER_RANGE]
    return scale.values(np.select(cases, [counts, -1, MAX_COUNT + 1], np.nan))


def _counts(pieces: Sequence[Packet], size: int) -> NDArray[np.int64]:
    counts = np.full((size // PIECE_COUNTS + 1, PIECE_COUNTS), MISSING)
    for packet in pieces:
        if packet["piece"] < len(counts):
            counts[packet["piece"]] = [packet[f"count{i}"] for i in range(PIECE_COUNTS)]
    return counts.ravel()


def _run(name: str, pieces: Sequence[Packet], model: LoadedModel) -> "pd.DataFrame":
    import pandas as pd

    first, described = pieces[0], model.description
    rows = first["rows"]
    require(0 < rows <= MAX_WINDOW, f"The samples of {name} claim to have {rows:,} rows.")
    samples = rows * len(described.channels)
    counts = _counts(pieces, samples + len(described.conditions))
    columns: dict[str, Any] = {"run": name}
    if described.period:
        end = (first["window"] + 1) * model.engine.period_samples
        columns["time [s]"] = (np.arange(end - rows, end) * described.period).round(9)
    for at, each in enumerate(described.channels):
        columns[each.header] = _values(each, counts[at * rows : (at + 1) * rows])
    for at, each in enumerate(described.conditions, samples):
        columns[each.header] = _values(each, np.repeat(counts[at], rows))
    table = pd.DataFrame(columns)
    if not model.kind.takes_rows:
        return table.assign(label=first["confirmed"])
    # A monitor's gaps are rows with no reading, which the time already shows.
    return table.dropna(how="all", subset=list(model.channels)) if described.period else table


def samples_table(packets: Sequence[Packet], models: Mapping[int, LoadedModel]) -> "pd.DataFrame":
    """`models` is by the CRC of each one's flight copy."""
    import pandas as pd

    runs: dict[tuple[str, int], list[Packet]] = {}
    for packet in packets:
        if packet["message"] == "samples":
            name = f"apid{packet['apid']}-module{packet['module']}-window{packet['window']}"
            runs.setdefault((name, packet["model_crc"]), []).append(packet)
    require(runs, "The downlink holds no samples. Ask for them with Commands.report_samples.")
    for _, crc in runs:
        require(crc in models, f"The samples are in the counts of model {crc:08x}. Give it.")
    tables = [_run(name, pieces, models[crc]) for (name, crc), pieces in runs.items()]
    return pd.concat(tables, ignore_index=True)
