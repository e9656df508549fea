"""STE-Prony on public measurements.

`STEFDI_DATA=FOLDER python -m tools.results.real_data`
"""

import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import f1_score

from stefdi import StePronyClassifier
from stefdi.core.loaded import LoadedModel, loaded_of
from stefdi.methods.common.examples import Examples, read_examples
from stefdi.telemetry.tables.headers import Header
from stefdi.telemetry.tables.table import ReadOptions
from stefdi.telemetry.window_reader import read_any
from tools.results.markdown import percent, print_table

Names = NDArray[np.str_]
HEADER = ("Data, and what is held out", "Windows", "Accuracy %", "Macro-F1", "`unknown` %")


def data_folder() -> Path:
    return Path(os.environ.get("STEFDI_DATA") or sys.exit("Set STEFDI_DATA to the public data."))


def examples_in(
    path: Path, window: int, channels: Sequence[str] | None = None
) -> tuple[Examples, Names]:
    """The windows in a file or folder, and the name of each one's run."""
    reader = read_any([path], window, ReadOptions(), (channels, None))
    examples = read_examples(reader)
    return examples, np.array(reader.runs)[examples.runs]


def birds(data: Path) -> tuple[Examples, Names]:
    """Grouped by orbit: a run's name is its satellite, its date and its face."""
    examples, runs = examples_in(data / "birds" / "panels.csv", 60)
    return examples, np.array([run.rsplit(" ", 1)[0] for run in runs])


def itsc(data: Path, window: int = 200) -> tuple[Examples, Names]:
    """Grouped by repetition, which ends each file's name."""
    examples, runs = examples_in(data / "itsc", window)
    return examples, np.array([run[-3:] for run in runs])


def ucr(data: Path, name: str) -> tuple[Examples, Names]:
    """Grouped as `TRAIN` and `TEST`. A line is each channel, then the label, with colons."""
    cases = [
        (split, line.strip().split(":"))
        for split in ("TRAIN", "TEST")
        for line in (data / "ucr" / f"{name}_{split}.ts").read_text(errors="replace").splitlines()
        if line.strip() and line[0] not in "#@"
    ]
    samples = np.array(
        [[channel.split(",") for channel in parts[:-1]] for _, parts in cases], float
    )
    channels = [Header(f"channel_{i + 1}") for i in range(samples.shape[1])]
    labels = np.array([parts[-1] for _, parts in cases])
    examples = Examples(
        channels, [], samples, np.empty((len(cases), 0)), labels, np.arange(len(cases))
    )
    return examples, np.array([split for split, _ in cases])


def diagnoses(model: LoadedModel, examples: Examples) -> Names:
    outputs = model.run(examples.samples, examples.condition_values)
    return np.asarray(model.state_names[outputs.diagnosis], str)


def held_out(
    examples: Examples,
    groups: Names,
    only: str | None = None,
    method: Any = StePronyClassifier,
    **settings: Any,
) -> tuple[Names, Names]:
    """The labels and the diagnoses of each group, by a model that was trained on the others."""
    truth, said = [], []
    for group in [only] if only else np.unique(groups):
        model = loaded_of(method(**settings)._fit_examples(examples.subset(groups != group)).model_)
        truth.append(examples.labels[groups == group])
        said.append(diagnoses(model, examples.subset(groups == group)))
    return np.concatenate(truth), np.concatenate(said)


def macro_f1(truth: Names, said: Names) -> float:
    return float(f1_score(truth, said, labels=np.unique(truth), average="macro"))


def with_voltage(examples: Examples, change: Any) -> Examples:
    samples = examples.samples.copy()
    channel = [header.name for header in examples.channels].index("voltage")
    samples[:, channel] = change(samples[:, channel])
    return replace(examples, samples=samples)


def _scores(name: str, *arguments: Any, **settings: Any) -> list[object]:
    runs = [held_out(*arguments, random_state=seed, **settings) for seed in range(3)]
    truth, said = (np.concatenate(part) for part in zip(*runs, strict=True))
    scores = percent((truth == said).mean()), f"{macro_f1(truth, said):.3f}"
    return [name, len(truth) // 3, *scores, percent((said == "unknown").mean())]


def main(data: Path) -> None:
    panels, orbits = birds(data)
    is_healthy = panels.labels == "healthy"
    healthy = panels.subset(is_healthy)
    workbooks = [
        examples_in(path, 60, ["Vbat", "Ibatt"]) for path in sorted(data.glob("birds/*.xlsx"))
    ]
    pack, _ = examples_in(
        data / "ev-packs" / "car1_processed.zip", 60, ["V_1", "BMSBatteryCurrent"]
    )
    fifths = (np.arange(len(pack.labels)) * 5 // len(pack.labels)).astype(str)
    rows = [
        _scores("BIRDS panels, by orbit", panels, orbits),
        _scores("The same, as published", panels, orbits, published=True),
        _scores("The same, healthy faces alone", healthy, orbits[is_healthy]),
        _scores("ITSC motor, 200 samples, by repetition", *itsc(data)),
        _scores("The same, 1,000 samples", *itsc(data, 1000)),
        *(
            _scores(name, *ucr(data, name), "TEST")
            for name in ("GunPoint", "ItalyPowerDemand", "BasicMotions")
        ),
        _scores("NepaliSat's battery, no labels, by orbit", *workbooks[0]),
        _scores("Car 1's first cell and current, no labels, by fifths", pack, fifths),
    ]
    print_table("Real data, over three seeds", HEADER, rows)

    detector = loaded_of(StePronyClassifier()._fit_examples(healthy).model_)
    novel_faults = {
        "The failed face (real)": panels.subset(~is_healthy),
        "Voltage stuck at 3 V, between eclipse and sun": with_voltage(healthy, lambda v: 3000),
        "Voltage stuck at 5 V, as in sun": with_voltage(healthy, lambda v: 5000),
        "Voltage gain of 0.5": with_voltage(healthy, lambda v: 0.5 * v),
        "Voltage gain of 1.3": with_voltage(healthy, lambda v: 1.3 * v),
    }
    print_table(
        "A detector trained on BIRDS' healthy faces alone",
        ["Fault", "Not called healthy, %"],
        (
            [name, percent((diagnoses(detector, each) != "healthy").mean())]
            for name, each in novel_faults.items()
        ),
    )


if __name__ == "__main__":
    main(data_folder())
