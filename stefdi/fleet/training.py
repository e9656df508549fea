"""Training the fleet's network on labelled windows."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from stefdi.errors import require
from stefdi.fleet.history import read_history
from stefdi.fleet.network import FleetNetwork, exported
from stefdi.fleet.scorers import PERIOD, NetworkScorer, Scorer, is_dark
from stefdi.fleet.summary import balanced_accuracy
from stefdi.fleet.windows import Prepared
from stefdi.methods.common.command import Request
from stefdi.methods.common.estimator import classes_of, healthy_index
from stefdi.methods.common.training import check_holdout
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.tables.table import Notes

BATCH = 128
RATE, DECAY = 0.004, 0.02
MIN_STEPS = 100
MIN_WINDOWS = 10  # Each class needs this many windows.
MAX_WINDOWS = 5_000_000
FITTED_WINDOWS = 20_000  # The normalisation is fitted on at most this many windows.


@dataclass(frozen=True)
class Labelled:
    """Whole windows in daylight, each with one label."""

    windows: NDArray[np.float32]
    labels: NDArray[np.str_]
    devices: NDArray[np.str_]
    period: float = PERIOD

    @classmethod
    def of(cls, parts: Iterable[Prepared], period: float = PERIOD) -> "Labelled":
        kept: list[Prepared] = []
        for part in parts:
            is_labelled = np.not_equal(part.labels, np.array(None))
            whole = part.subset(is_labelled & np.isfinite(part.values).all(axis=(1, 2)))
            kept.append(whole.subset(~is_dark(whole.values)))
            require(
                sum(map(len, kept)) <= MAX_WINDOWS, f"At most {MAX_WINDOWS:,} windows can train."
            )
        require(
            sum(map(len, kept)),
            "No whole window in daylight has one `label` throughout. With healthy history and no "
            "labels, give --method monitor.",
        )
        return cls(
            np.concatenate([each.values for each in kept]),
            np.concatenate([each.labels for each in kept]).astype(str),
            np.concatenate([each.devices for each in kept]).astype(str),
            period,
        )

    def subset(self, rows: NDArray[Any]) -> "Labelled":
        return Labelled(self.windows[rows], self.labels[rows], self.devices[rows], self.period)

    def counts(self, said: Iterable[str]) -> Counter[tuple[str, str]]:
        return Counter(zip(self.labels.tolist(), said, strict=True))


def fit_network(
    windows: NDArray[np.float32],
    labels: NDArray[np.int64],
    healthy: int | None,
    epochs: int,
    seed: int,
    progress: Progress = silent,
) -> FleetNetwork:
    torch.manual_seed(seed)
    inputs, targets = torch.from_numpy(windows), torch.from_numpy(labels)
    network = FleetNetwork(int(labels.max()) + 1, windows.shape[2])
    # A fifth faster.
    network.lenet.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    usual = inputs if healthy is None else inputs[targets == healthy]
    network.scalograms.fit(usual[torch.randperm(len(usual))[:FITTED_WINDOWS]], inputs)
    steps = max(epochs * len(labels) // BATCH, MIN_STEPS)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, RATE, total_steps=steps, pct_start=0.1
    )
    # Every class is drawn equally often, since the score is the balanced accuracy.
    chances = 1 / np.bincount(labels)[labels]
    draws = np.random.default_rng(seed).choice(
        len(labels), (steps, BATCH), p=chances / chances.sum()
    )
    for step, rows in enumerate(torch.from_numpy(draws)):
        progress("Training the network", step / steps)
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(network(inputs[rows])[0], targets[rows]).backward()
        optimiser.step()
        schedule.step()
    return network.eval()


def train(
    data: Labelled,
    epochs: int = 8,
    holdout: float = 0.2,
    healthy: str | None = None,
    seed: int = 0,
    progress: Progress = silent,
    notes: Mapping[str, str] | None = None,
) -> NetworkScorer:
    """Whole devices are held out. The scores in its `facts` are those of the saved file."""
    check_holdout(holdout)
    devices = np.random.default_rng(seed).permutation(np.unique(data.devices))
    is_held = np.isin(data.devices, devices[: int(holdout * len(devices))])
    fitted, held = data.subset(~is_held), data.subset(is_held)
    classes, labels = classes_of(fitted.labels)
    require(len(classes) > 1, "Training needs two labels or more.")
    rarest = np.bincount(labels).argmin()
    require(
        (labels == rarest).sum() >= MIN_WINDOWS,
        f"{classes[rarest]!r} has under {MIN_WINDOWS} whole windows in daylight to train on.",
    )
    index = healthy_index(classes, healthy)
    require(
        index is not None,
        f"Say which label means no fault, with --healthy LABEL ({', '.join(map(str, classes))}).",
    )
    assert index is not None
    network = fit_network(fitted.windows, labels, index, epochs, seed, progress)
    facts = {"classes": classes, "healthy": classes[index]}
    said = NetworkScorer(exported(network, facts, data.period)).score(held.windows)[0]
    training = {
        "seed": seed,
        "epochs": epochs,
        "windows": len(labels),
        "held_out_windows": len(said),
        "balanced_accuracy": balanced_accuracy(held.counts(said)),
        **(notes or {}),
    }
    return NetworkScorer(exported(network, {**facts, "training": training}, data.period))


def train_network(
    request: Request, period: float | None, epochs: int
) -> tuple[bytes, dict[str, Any], list[str]]:
    """From files: the network's file, its facts, and the reader's notes."""
    notes, progress = Notes(), request.progress
    history = read_history(
        request.data, Scorer(), period, request.window, request.reading, notes, progress
    )
    with history as (grid, tiles):
        data = Labelled.of(tiles, grid.period)
    network = train(data, epochs, request.holdout, request.healthy, request.seed, progress)
    shape = {"healthy": network.healthy, "period": grid.period, "window": grid.window}
    facts = {"classes": list(network.classes), **network.facts["training"], **shape}
    return network.data, facts, list(notes)
