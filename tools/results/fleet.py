"""The fleet's network beside PCA with boosted trees, and on real plants:
`STEFDI_DATA=FOLDER python -m tools.results.fleet`."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.decomposition import PCA
from sklearn.ensemble import HistGradientBoostingClassifier

from stefdi.fleet.loading import load_scorer
from stefdi.fleet.network import Scalograms
from stefdi.fleet.scorers import PERIOD, WINDOW
from stefdi.fleet.summary import balanced_accuracy
from stefdi.fleet.training import FITTED_WINDOWS, Labelled
from stefdi.plants.fleet import LABELS
from stefdi.telemetry.tables.headers import Header
from tools.data.fleet_windows import training_windows, unseen_windows
from tools.results.markdown import percent, print_table
from tools.results.real_data import data_folder

COMPONENTS = 16  # This many components are kept of each channel's scalogram.
REAL_PLANTS = {
    "snow_data.csv": {
        "voltage": "INV1 CB2 Voltage",
        "current": "INV1 CB2 Current",
        "temperature": "Module Temp",
        "irradiance": "POA",
    },
    "serf_west_15min.csv": {
        "voltage": "dc_pos_voltage__774",
        "current": "dc_pos_current__775",
        "temperature": "module_temp_1__781",
        "irradiance": "poa_irradiance__771",
    },
}


def boosted_trees(train: Labelled, with_levels: bool) -> Callable[[Any], Any]:
    """On the same normalised scalograms: each scale's mean size, in principal components."""
    scalograms, every = Scalograms(), torch.from_numpy(train.windows)
    scalograms.fit(every[train.labels == LABELS[0]][:FITTED_WINDOWS], every)

    def sizes_and_levels(windows: Any) -> tuple[Any, Any]:
        signals, levels = scalograms.parts(torch.from_numpy(windows))
        sizes = [scalograms.transform(part).abs().mean(dim=3) for part in signals.split(500)]
        return (torch.cat(sizes) + 1e-3).log().numpy(), levels.numpy()

    known = sizes_and_levels(train.windows)
    axes = [PCA(COMPONENTS).fit(channel) for channel in known[0].swapaxes(0, 1)]

    def features(sizes: Any, levels: Any) -> Any:
        parts = [own.transform(sizes[:, channel]) for channel, own in enumerate(axes)]
        return np.hstack(parts + [levels] * with_levels)

    trees = HistGradientBoostingClassifier(max_iter=300, class_weight="balanced", random_state=0)
    trees.fit(features(*known), train.labels)
    return lambda windows: trees.predict(features(*sizes_and_levels(windows)))


def stretched(name: str) -> Any:
    """A real plant's readings, with straight lines between them, as windows."""
    table = pd.read_csv(data_folder() / "pv-field" / name, index_col=0, parse_dates=True)
    table = table.rename(columns=lambda header: Header.parse(header).name)
    own = table[list(REAL_PLANTS[name].values())].fillna(0)
    values = own.resample(f"{PERIOD:g}s").interpolate().to_numpy(np.float32)
    return values[: len(values) // WINDOW * WINDOW].reshape(-1, WINDOW, 4).swapaxes(1, 2)


def main() -> None:
    network, train, test = load_scorer(), training_windows(), unseen_windows()
    said = {
        "`fleet`: scalograms and levels into a LeNet": network.score(test.windows)[0],
        "PCA of the scalograms, and levels, into boosted trees": boosted_trees(train, True)(
            test.windows
        ),
        "The same with no levels": boosted_trees(train, False)(test.windows),
    }
    print_table(
        f"{len(test.labels):,} windows, after training on {len(train.labels):,}",
        ["Model", "Balanced accuracy", *(f"`{label}`" for label in LABELS), "`unknown`"],
        (
            [
                name,
                percent(balanced_accuracy(test.counts(each)) or 0),
                *(percent((each[test.labels == label] == label).mean()) for label in LABELS),
                percent((each == "unknown").mean(), 2),
            ]
            for name, each in said.items()
        ),
    )
    print(pd.crosstab(test.labels, next(iter(said.values()))).to_string())
    for name in REAL_PLANTS:
        print(name, dict(Counter(network.score(stretched(name))[0])))


if __name__ == "__main__":
    main()
