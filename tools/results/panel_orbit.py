"""`panel` under an orbit's disturbances: a lone module, and eight siblings.

`python -m tools.results.panel_orbit [lone] [siblings] [day]`
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import NONE, Evidence, Outputs, to_counts
from stefdi.core.loaded import LoadedModel, open_model
from stefdi.inference.timeouts import timeouts_for
from stefdi.plants.panel_disturbances import SIZES, Disturbances
from stefdi.plants.panel_runs import Scenario
from tools.data.panel_windows import LABELS, PANEL
from tools.results.markdown import percent, print_table

SEED = 4029
LEVELS = (0.02, 0.1, 0.3)
DEADLINE = 20  # windows
LEAD_IN = 60  # healthy windows before a fault
DAY_WINDOWS = 172_800
SUN = {"irradiance": (1000.0, 1420.0), "temperature": (-20.0, 75.0)}
LONE_DISTURBANCES = [name for name in SIZES if name != "mission"]
# A mission's whole ageing, at a cold start or over the day.
AGED = Disturbances.named({"all": None, "ageing": 0.13, "mission": 0})
AGEING = Disturbances.named({"all": None, "ageing": 0, "mission": 0.13})

Names = NDArray[np.str_]


def judged(model: LoadedModel, scenario: Scenario) -> Iterator[tuple[Outputs, Names]]:
    """The core's outputs and the labels, piece by piece, with siblings next to each other."""
    evidence = Evidence(timeouts_for(model))
    pieces = groupby(scenario.stretches(), lambda each: (int(each.run), each.first_window))
    for (run, _), members in pieces:
        columns = [(each.power, each.irradiance, each.temperature, each.labels) for each in members]
        power, light, heat, labels = (np.stack(part, axis=1) for part in zip(*columns, strict=True))
        window, module = np.indices(labels.shape).reshape(2, -1)
        conditions = np.stack([light.ravel(), heat.ravel()], axis=1)
        outputs = model.engine.run(
            power.reshape(labels.size, 1, -1),
            to_counts(conditions, model.description.conditions),
            run * scenario.modules + module,
            evidence,
            periods=np.stack([np.full(labels.size, run), window], axis=1),
            channels=model.description.channels,
        )
        yield outputs, labels


def is_alarm(model: LoadedModel, outputs: Outputs) -> NDArray[np.bool_]:
    return np.asarray(
        (outputs.confirmed != model.description.healthy) & (outputs.confirmed != NONE)
    )


def onsets(
    model: LoadedModel, disturbances: Disturbances, noise: float, runs: int, modules: int, seed: int
) -> tuple[int, int, int]:
    """Among `runs` of each fault: how many alarm on a healthy module, how many have no alarm on the
    faulty one by the deadline, and how many do not then have its class."""
    scenario = Scenario(
        faults=list(LABELS[1:]),
        runs=runs,
        windows=LEAD_IN + DEADLINE,
        noise=noise,
        irradiance=SUN["irradiance"],
        temperature=SUN["temperature"],
        onset=LEAD_IN,
        modules=modules,
        seed=seed,
        disturbances=disturbances,
        siblings=True,
    )
    false = missed = wrong = 0
    for outputs, labels in judged(model, scenario):
        alarms, is_faulty = is_alarm(model, outputs), labels.ravel() != "N"
        false += bool(alarms[~is_faulty].any())
        missed += not alarms[is_faulty].any()
        wrong += (
            model.state_names[outputs.confirmed[is_faulty][-1]] != labels.ravel()[is_faulty][-1]
        )
    return false, missed, wrong


def healthy_day(
    model: LoadedModel, noise: float, windows: int, orbit: float, seed: int
) -> tuple[int, float]:
    """Eight siblings with every disturbance: their windows in alarm, and their last mean gain."""
    scenario = Scenario(
        ["N"], 1, windows, noise, modules=PANEL.modules, orbit=orbit, seed=seed, siblings=True
    )
    alarms, gain = 0, 1.0
    for outputs, _ in judged(model, replace(scenario, disturbances=AGEING)):
        alarms += int(is_alarm(model, outputs).sum())
        gain = float(outputs.gain[-PANEL.modules :].mean())
    return alarms, gain


def main(parts: list[str]) -> None:
    model, header = open_model("panel"), [f"{noise:.0%} noise" for noise in LEVELS]
    if "lone" in parts:
        rows = (
            [
                name,
                *(
                    " / ".join(
                        map(
                            str, onsets(model, Disturbances.named(name), noise, 10, 1, SEED + place)
                        )
                    )
                    for noise in LEVELS
                ),
            ]
            for place, name in enumerate(LONE_DISTURBANCES)
        )
        title = "A lone module, of 100 runs: false alarm / no alarm in 20 / not the class by then"
        print_table(title, ["Disturbance", *header], rows)
    if "siblings" in parts:
        levels = (0.02, 0.03, 0.1, 0.3)
        counts = np.array([onsets(model, AGED, noise, 10, PANEL.modules, SEED) for noise in levels])
        names = "A healthy module alarms", "No alarm in 20 windows", "Not the class by then"
        print_table(
            "Eight siblings with every disturbance, % of 100 runs",
            ["", *(f"{noise:.0%} noise" for noise in levels)],
            (
                [name, *(percent(n / 100, 0) for n in row)]
                for name, row in zip(names, counts.T, strict=True)
            ),
        )
    if "day" in parts:
        days = [healthy_day(model, noise, DAY_WINDOWS, 5400, SEED) for noise in LEVELS]
        print_table(
            f"Eight healthy siblings for 24 hours: {PANEL.modules * DAY_WINDOWS:,} windows",
            ["", *header],
            [
                ["Windows in alarm", *(n for n, _ in days)],
                ["Last gain", *(f"{g:.3f}" for _, g in days)],
            ],
        )


if __name__ == "__main__":
    main(sys.argv[1:] or ["lone", "siblings", "day"])
