"""`--method auto` on public measurements, through the commands alone.

`STEFDI_DATA=FOLDER python -m tools.results.auto [NAME...]`
"""

import json
import resource
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tools.results.markdown import percent, print_table
from tools.results.real_data import data_folder

PMSM_WINDOW, PMSM_TRAINING_SHARE = 20, 0.6
HEADER = (
    "Data",
    "Training windows",
    "Window",
    "Classes",
    "Saved",
    "Accuracy %",
    "`unknown` or `invalid`",
    "Thousands of cycles",
    "KiB of flash",
    "CPU s to train",
)


class Split(NamedTuple):
    training: pd.DataFrame
    test: pd.DataFrame
    window: int


class Measured(NamedTuple):
    accuracy: float  # `unknown` and `invalid` are wrong
    cycles: int
    cells: list[object]  # its row in the table


def pmsm(data: Path) -> Split:
    """The start of each recording, and the rest of it."""
    table = pd.read_csv(data / "pmsm" / "pmsm.csv")
    runs = table.groupby("run")
    is_early = runs.cumcount() < (PMSM_TRAINING_SHARE * runs.label.transform("size")).astype(int)
    return Split(table[is_early], table[~is_early], PMSM_WINDOW)


def ucr_more(data: Path, name: str) -> Split:
    """The archive's own split, with a run for each case."""
    tables = []
    for part in ("TRAIN", "TEST"):
        cases = np.loadtxt(data / "ucr-more" / f"{name}_{part}.tsv.gz")
        window = cases.shape[1] - 1
        runs = np.repeat(np.arange(len(cases)), window)
        columns = {"run": runs, "x": cases[:, 1:].ravel(), "label": cases[runs, 0].astype(int)}
        tables.append(pd.DataFrame(columns))
    return Split(tables[0], tables[1], window)


def _stefdi(folder: str, *arguments: object) -> Any:
    command = [sys.executable, "-m", "stefdi", *map(str, arguments), "--format", "json"]
    return json.loads(subprocess.check_output(command, cwd=folder))


def _children_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def measure(split: Split) -> Measured:
    with TemporaryDirectory() as folder:
        split.training.to_csv(Path(folder, "train.csv"), index=False)
        split.test.to_csv(Path(folder, "test.csv"), index=False)
        began = _children_seconds()
        options = "--method", "auto", "--window", split.window, "-o", "m.stef"
        trained = _stefdi(folder, "train", "train.csv", *options)
        seconds = _children_seconds() - began
        scores = _stefdi(folder, "evaluate", "test.csv", "--model", "m.stef")
        cost = _stefdi(folder, "timing", "--model", "m.stef")
    accuracy = scores["accuracy"] * scores["scored_windows"] / scores["windows"]
    cells = [
        trained["windows"],
        split.window,
        len(trained["classes"]),
        f"`{trained['method']}`",
        percent(accuracy),
        f"{scores['unknown_windows'] + scores['invalid_windows']} of {scores['windows']}",
        f"{cost['cycles'] / 1000:,.0f}",
        round(cost["flash_bytes"] / 1024),
        round(seconds),
    ]
    return Measured(accuracy, cost["cycles"], cells)


def rows(data: Path, names: Sequence[str]) -> Iterator[list[object]]:
    archived = []
    for name in names:
        accuracy, _, cells = measure(pmsm(data) if name == "pmsm" else ucr_more(data, name))
        archived += [accuracy] * (name != "pmsm")
        yield [name, *cells]
    if archived:
        yield [f"Mean of {len(archived)}", *4 * [""], percent(np.mean(archived)), *4 * [""]]


if __name__ == "__main__":
    root = data_folder()
    every = ["pmsm", *sorted(path.name.split("_")[0] for path in root.glob("ucr-more/*_TRAIN.*"))]
    print_table("Real data, with `--method auto`", HEADER, rows(root, sys.argv[1:] or every))
