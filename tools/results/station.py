"""The shapelet methods on the simulated station: `python -m tools.results.station`."""

import sys
import time
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import RandomForestClassifier

from stefdi import MtesClassifier
from stefdi.core.loaded import loaded_of, open_model
from stefdi.methods.common.examples import Examples
from stefdi.plants.station_runs import CONDITIONS
from tools.data.station_windows import (
    TEST_RUNS,
    TEST_SEED,
    TRAINING_RUNS,
    TRAINING_SEED,
    station_examples,
)
from tools.results.markdown import percent, print_table
from tools.results.real_data import diagnoses

LIGHT_EDGES = (0.1, 0.3, 0.7)


def _statistics(examples: Examples) -> NDArray[np.float64]:
    samples = examples.samples
    return np.hstack([each(samples, axis=2) for each in (np.mean, np.std, np.min, np.max)])


def _row(
    name: str, said: NDArray[np.str_], tested: Examples, light: NDArray[np.float64]
) -> list[str]:
    is_right, band = said == tested.labels, np.digitize(light, LIGHT_EDGES)
    places = [
        guess in CONDITIONS and CONDITIONS[guess].location == CONDITIONS[label].location
        for guess, label in zip(said, tested.labels, strict=True)
    ]
    by_light = (percent(is_right[band == index].mean()) for index in range(len(LIGHT_EDGES) + 1))
    return [name, percent(is_right.mean()), *by_light, percent(np.mean(places))]


def _trained(training: Examples, tested: Examples, published: bool = False) -> NDArray[np.str_]:
    began = time.process_time()
    model = loaded_of(MtesClassifier(published=published)._fit_examples(training).model_)
    print(f"{model.method}: {time.process_time() - began:.0f} CPU s to train", file=sys.stderr)
    return diagnoses(model, tested)


def _rows(
    shipped: NDArray[np.str_], tested: Examples, light: NDArray[np.float64]
) -> Iterator[list[str]]:
    yield _row("`station`", shipped, tested, light)
    training, _ = station_examples(TRAINING_RUNS, TRAINING_SEED)
    yield _row("`mtes`, trained anew", _trained(training, tested), tested, light)
    plain = RandomForestClassifier(300, random_state=0).fit(_statistics(training), training.labels)
    name = "A forest on each signal's mean, deviation and extremes"
    yield _row(name, plain.predict(_statistics(tested)), tested, light)
    yield _row("`mtes-paper`", _trained(training, tested, published=True), tested, light)

    training, _ = station_examples(TRAINING_RUNS, TRAINING_SEED, spread=0)
    tested, light = station_examples(TEST_RUNS, TEST_SEED, spread=0)
    yield _row("`mtes` on an easier plant, `--spread 0`", _trained(training, tested), tested, light)


def main() -> None:
    tested, light = station_examples(TEST_RUNS, TEST_SEED)
    shipped = diagnoses(open_model("station"), tested)
    pairs = zip(tested.labels.tolist(), shipped.tolist(), strict=True)
    errors = Counter(" and ".join(sorted(pair)) for pair in pairs if pair[0] != pair[1])
    print(f"`station`'s {errors.total()} errors: {errors.most_common(8)}")
    bands = ["Under 10 % sun", "10 to 30 %", "30 to 70 %", "Over 70 %"]
    header = ["Method", "All", *bands, "Location"]
    print_table("Simulated station, accuracy in %", header, _rows(shipped, tested, light))


if __name__ == "__main__":
    main()
