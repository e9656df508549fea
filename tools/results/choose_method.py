"""Every classifying method on the same public measurements.

`STEFDI_DATA=FOLDER python -m tools.results.choose_method`
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from stefdi import MtesClassifier, RslvqClassifier, StePronyClassifier
from stefdi.core.loaded import loaded_of
from stefdi.inference.timing_analysis import cost_of
from stefdi.methods.common.estimator import CoreClassifier
from stefdi.methods.common.examples import Examples, read_examples
from stefdi.telemetry.tables.table import ReadOptions
from stefdi.telemetry.window_reader import read_any
from tools.results.auto import pmsm
from tools.results.markdown import percent, print_table
from tools.results.real_data import data_folder, diagnoses, held_out, itsc, ucr

METHODS: dict[str, Callable[[], CoreClassifier]] = {
    "mtes": MtesClassifier,
    "ste-prony": StePronyClassifier,
    "rslvq": RslvqClassifier,
    "rslvq-plain": partial(RslvqClassifier, tsne=False),
    "rslvq-paper": partial(RslvqClassifier, published=True),
    "mtes-paper": partial(MtesClassifier, published=True),
}


def _inverter(data: Path) -> list[Examples]:
    *tables, window = pmsm(data)
    return [read_examples(read_any(each, window, ReadOptions(), (None, None))) for each in tables]


def rows(data: Path) -> Iterator[list[str]]:
    sets = {
        name: partial(held_out, *ucr(data, name), "TEST")
        for name in ("GunPoint", "ItalyPowerDemand", "BasicMotions")
    }
    sets["ITSC"] = partial(held_out, *itsc(data, 1000))
    for name, tested_by in sets.items():
        outcomes = (tested_by(method=method) for method in METHODS.values())
        yield [name, *(percent(np.mean(truth == said)) for truth, said in outcomes)]
    training, test = _inverter(data)
    models = [loaded_of(method()._fit_examples(training).model_) for method in METHODS.values()]
    yield ["pmsm", *(percent(np.mean(diagnoses(each, test) == test.labels)) for each in models)]
    costs = [cost_of(each) for each in models]
    yield ["pmsm, thousands of cycles", *(f"{each.cycles / 1000:,.0f}" for each in costs)]
    yield ["pmsm, KiB of flash", *(f"{each.flash_bytes / 1024:.0f}" for each in costs)]


if __name__ == "__main__":
    print_table("Accuracy %", ["Data", *(f"`{name}`" for name in METHODS)], rows(data_folder()))
