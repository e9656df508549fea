"""The shapelet methods on the simulated station: `python -m tools.results.station`."""

import time
from collections import Counter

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


def _trained(name: str, training: Examples, tested: Examples, **settings: bool) -> NDArray[np.str_]:
    began = time.process_time()
    model = loaded_of(MtesClassifier(**settings)._fit_examples(training).model_)  # type: ignore[arg-type]
    print(f"{name}: {time.process_time() - began:.0f} CPU s to train, {len(bytes(model)):,} bytes")
    return diagnoses(model, tested)


def main() -> None:
    training, _ = station_examples(TRAINING_RUNS, TRAINING_SEED)
    tested, light = station_examples(TEST_RUNS, TEST_SEED)
    plain = RandomForestClassifier(300, random_state=0).fit(_statistics(training), training.labels)
    said = {
        "`station`": diagnoses(open_model("station"), tested),
        "`mtes`, trained anew": _trained("mtes", training, tested),
        "`mtes-paper`": _trained("mtes-paper", training, tested, published=True),
        "A forest on each signal's mean, deviation and extremes": plain.predict(
            _statistics(tested)
        ),
    }
    rows = [_row(name, each, tested, light) for name, each in said.items()]

    training, _ = station_examples(TRAINING_RUNS, TRAINING_SEED, spread=0)
    fixed, fixed_light = station_examples(TEST_RUNS, TEST_SEED, spread=0)
    name = "`mtes` on an easier plant, `--spread 0`"
    rows.append(_row(name, _trained("mtes", training, fixed), fixed, fixed_light))
    bands = ["Under 10 % sun", "10 to 30 %", "30 to 70 %", "Over 70 %"]
    print_table("Simulated station, accuracy in %", ["Method", "All", *bands, "Location"], rows)

    pairs = zip(tested.labels.tolist(), said["`station`"].tolist(), strict=True)
    errors = Counter(" and ".join(sorted(pair)) for pair in pairs if pair[0] != pair[1])
    print(f"\n`station`'s {errors.total()} errors: {errors.most_common(8)}")


if __name__ == "__main__":
    main()
