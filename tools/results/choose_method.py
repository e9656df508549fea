"""Every classifying method on every plant.

`STEFDI_DATA=FOLDER python -m tools.results.choose_method`
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from stefdi import MtesClassifier, RslvqClassifier, StePronyClassifier
from stefdi.core.loaded import loaded_of
from stefdi.inference.timing_analysis import cost_of
from stefdi.methods.common.estimator import CoreClassifier
from stefdi.methods.common.examples import Examples
from stefdi.plants.array_runs import ArrayScenario
from tools.data.array_windows import array_examples
from tools.data.panel_windows import PAPER_DOMAIN, draw_points, draw_windows
from tools.results.markdown import percent, print_table
from tools.results.real_data import Names, birds, data_folder, diagnoses, itsc, ucr

METHODS: dict[str, Callable[[], CoreClassifier]] = {
    "ste-prony": StePronyClassifier,
    "mtes": MtesClassifier,
    "rslvq": RslvqClassifier,
    "rslvq-plain": partial(RslvqClassifier, tsne=False),
    "rslvq-paper": partial(RslvqClassifier, published=True),
}
Split = tuple[Examples, Examples]


def _panel(seed: int) -> Examples:
    rng = np.random.default_rng(seed)
    windows = draw_windows(draw_points(PAPER_DOMAIN, 500, rng), (0, 0.3), 1, rng)
    return windows.examples(True, distilled=False)


def _by_group(examples: Examples, groups: Names, only: str | None = None) -> list[Split]:
    held = [groups == group for group in ([only] if only else np.unique(groups))]
    return [(examples.subset(~rows), examples.subset(rows)) for rows in held]


def data_sets() -> Iterator[tuple[str, list[Split]]]:
    data = data_folder()
    yield "Panel (simulated)", [(_panel(1), _panel(1001))]
    train, test = (array_examples(ArrayScenario(runs=2500, seed=seed))[0] for seed in (1, 1001))
    yield "Array (simulated)", [(train, test)]
    yield "BIRDS (real)", _by_group(*birds(data))
    yield "ITSC (real)", _by_group(*itsc(data))
    for name in ("GunPoint", "ItalyPowerDemand", "BasicMotions"):
        yield f"{name} (real)", _by_group(*ucr(data, name), "TEST")


def cell(method: Callable[[], CoreClassifier], splits: list[Split]) -> str:
    """The accuracy over all splits, and the cost of the last one's model."""
    hits = []
    for train, test in splits:
        model = loaded_of(method()._fit_examples(train).model_)
        hits.append(diagnoses(model, test) == test.labels)
    cost = cost_of(model)
    accuracy = percent(np.concatenate(hits).mean())
    return f"{accuracy} · {cost.cycles / 1000:.0f} · {cost.flash_bytes / 1024:.0f}"


if __name__ == "__main__":
    print_table(
        "Accuracy % · thousands of cycles · KiB of flash",
        ["Data", "Training windows", *(f"`{name}`" for name in METHODS)],
        (
            [name, f"{len(splits[-1][0].labels):,}", *(cell(m, splits) for m in METHODS.values())]
            for name, splits in data_sets()
        ),
    )
