"""`ste-prony` on other people's labelled sets, and on BIRDS' faces at part of their voltage.

`STEFDI_DATA=FOLDER python -m tools.results.ste_prony`
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stefdi import StePronyClassifier
from stefdi.core.engine import UNKNOWN
from stefdi.methods.common.examples import read_examples
from stefdi.methods.common.training import train
from stefdi.methods.common.validation import Validation
from stefdi.telemetry.tables.table import ReadOptions
from stefdi.telemetry.window_reader import read_any
from tools.results.auto import Split, pmsm, ucr_more
from tools.results.markdown import percent, print_table
from tools.results.real_data import birds, data_folder, with_voltage

GAINS = (1, 0.7, 0.6, 0.5, 0.4)
USUAL_HOLDOUT = 0.2


def scores(split: Split, holdout: float = 0) -> tuple[float, int]:
    """The accuracy, with `unknown` as wrong, and how many healthy runs have a confirmed alarm."""
    training, tested = (
        read_examples(read_any(table, split.window, ReadOptions(), (None, None)))
        for table in split[:2]
    )
    model = train(StePronyClassifier(), training, holdout).model
    found = Validation.of(model, tested, np.ones(len(tested.labels), bool)).scores(tested)
    return found["accuracy"], found["false_alarm_runs"]


def alarmed_orbits(data: Path, gains: Sequence[float]) -> NDArray[np.float64]:
    """For each gain of the voltage, the share of healthy face-orbits that confirm `unknown`. Each
    orbit is judged by a model of the others' healthy faces, trained as the command would."""
    panels, orbits = birds(data)
    is_healthy = panels.labels == "healthy"
    alarmed = np.zeros(len(gains))
    for orbit in np.unique(orbits):
        training, tested = (
            panels.subset(is_healthy & ((orbits == orbit) == own)) for own in (0, 1)
        )
        model = train(StePronyClassifier(), training, USUAL_HOLDOUT).model
        for place, gain in enumerate(gains):
            scaled = with_voltage(tested, partial(np.multiply, gain))
            outputs = model.run(scaled.samples, scaled.condition_values, runs=scaled.runs)
            alarmed[place] += len(np.unique(scaled.runs[outputs.confirmed == UNKNOWN]))
    return alarmed / len(np.unique(panels.runs[is_healthy]))


def main(data: Path) -> None:
    names = sorted(path.name.split("_")[0] for path in data.glob("ucr-more/*_TRAIN.tsv.gz"))
    archive = {name: scores(ucr_more(data, name))[0] for name in names}
    found = {
        "pmsm": scores(pmsm(data))[0],
        "pmsm, with a fifth set aside": scores(pmsm(data), USUAL_HOLDOUT)[0],
        **archive,
        "Mean of those ten": float(np.mean(list(archive.values()))),
    }
    print_table("Accuracy", ["Data", "%"], ([name, percent(each)] for name, each in found.items()))
    print_table(
        "BIRDS: healthy face-orbits with a confirmed alarm",
        ["Gain of the voltage", *map(str, GAINS)],
        [["%", *(percent(each, 0) for each in alarmed_orbits(data, GAINS))]],
    )


if __name__ == "__main__":
    main(data_folder())
