"""`array` on new windows, and what each sensor adds: `python -m tools.results.array`."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi import RslvqClassifier
from stefdi.core.loaded import loaded_of, open_model
from stefdi.plants.array import VOLTS, Circuit
from stefdi.plants.array_runs import LABELS, ArrayScenario
from tools.data.array_windows import array_examples
from tools.results.markdown import percent, print_table
from tools.results.real_data import Names, diagnoses

TEST = ArrayScenario(runs=5000, seed=1001)
ELSEWHERE = ArrayScenario(runs=1000, temperatures=(12, 33, 39), ohms=(0.1, 2, 8), seed=1002)
FAINT = 0.075  # A: the noise of a string's sensor
SENSORS = {"Voltage, as in the paper": 1, "+ the array's current": 2, "+ each string's current": 5}


def largest_change(circuit: Circuit) -> float:
    """In any string's current, in amperes, at the voltage that the tracker held before."""
    before = circuit.sound_currents()
    held = (before[0].sum(axis=0) * VOLTS).argmax()
    return float(np.abs(circuit.currents(before) - before)[..., held].max())


def scores(truth: Names, said: Names) -> list[str]:
    """Detection, where `unknown` is an alarm; and the four classes, where it is wrong."""
    detected = (truth == "normal") == (said == "normal")
    return [percent(detected.mean(), 2), percent((truth == said).mean(), 2)]


def _matrix(title: str, truth: NDArray[np.str_], said: NDArray[np.str_], names: list[str]) -> None:
    counts = pd.crosstab(truth, said).reindex(
        index=names, columns=[*names, "unknown"], fill_value=0
    )
    print_table(title, ["Label", *counts.columns], counts.itertuples())


def main() -> None:
    model = open_model("array")
    test, circuits = array_examples(TEST)
    truth, said = test.labels, diagnoses(model, test)
    is_fault = truth != "normal"
    is_faint = is_fault & (np.array([largest_change(each) for each in circuits]) < FAINT)
    is_shaded = np.array([np.ptp(each.irradiance, axis=1).any() for each in circuits])
    is_resistive = np.array([bool(each.bridge and each.bridge.ohms > 1) for each in circuits])
    is_short = np.array(
        [bool(each.bridge and each.bridge.node - each.bridge.other_node == 1) for each in circuits]
    )
    parts = {
        "All": np.ones(len(truth), bool),
        "No shade": ~is_shaded,
        "Partial shade": is_shaded,
        "All but the faint faults": ~is_faint,
        f"Faint faults, of which {(is_faint & is_shaded).sum()} in shade": is_faint,
        "16 Ω over one module, no shade": is_resistive & is_short & ~is_shaded,
        "16 Ω over one module, in shade": is_resistive & is_short & is_shaded,
    }
    rows = [[name, own.sum(), *scores(truth[own], said[own])] for name, own in parts.items()]
    other, _ = array_examples(ELSEWHERE)
    rows.append(
        [
            "Other temperatures and ohms",
            ELSEWHERE.count,
            *scores(other.labels, diagnoses(model, other)),
        ]
    )
    print_table("`array`", ["Windows", "Count", "Detection %", "Four classes %"], rows)
    kinds = (np.where(np.isin(each, LABELS[1:]), "fault", each) for each in (truth, said))
    _matrix("Detection", next(kinds), next(kinds), ["normal", "fault"])
    _matrix("Four classes", truth, said, list(LABELS))

    train, _ = array_examples(ArrayScenario(runs=2500, seed=1))
    rows = []
    for name, count in {**SENSORS, "+ the current at its other end": len(train.channels)}.items():
        fitted, tested = (
            replace(each, channels=each.channels[:count], samples=each.samples[:, :count])
            for each in (train, test)
        )
        own = loaded_of(RslvqClassifier()._fit_examples(fitted).model_)
        rows.append([name, *scores(truth, diagnoses(own, tested))])
    print_table("Sensors", ["Sensors", "Detection %", "Four classes %"], rows)


if __name__ == "__main__":
    main()
