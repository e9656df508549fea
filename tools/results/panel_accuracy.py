"""The shipped models' single-window accuracy beside the Bayes-optimal, and the README's plot.

`python -m tools.results.panel_accuracy [PLOT.png]`
"""

import sys
from collections import defaultdict

import numpy as np

from stefdi.core.engine import DARK, UNKNOWN
from stefdi.core.loaded import LoadedModel, open_model
from stefdi.report import drawing
from stefdi.report.scores import calibration, calibration_error
from stefdi.support.files import write_bytes
from tools.data.panel_windows import (
    NOISE_LEVELS,
    ORBIT_DOMAIN,
    PAPER_DOMAIN,
    Domain,
    PanelWindows,
    draw_points,
    draw_windows,
)
from tools.results.markdown import percent, print_table
from tools.results.paper_table import claimed

SEED = 4027
POINTS = 2000


def judged(model: LoadedModel, windows: PanelWindows) -> dict[str, float]:
    """Without the dark windows: accuracy, the Bayes-optimal, unknowns and calibration error."""
    outputs = windows.run(model)
    lit = outputs.diagnosis != DARK
    is_right = model.state_names[outputs.diagnosis] == windows.truth
    named = outputs.diagnosis < UNKNOWN
    return {
        "accuracy": is_right[lit].mean(),
        "bayes": (windows.bayes.argmax(axis=1) == windows.labels)[lit].mean(),
        "unknown": (outputs.diagnosis == UNKNOWN)[lit].mean(),
        "calibration": calibration_error(calibration(outputs.confidence[named], is_right[named]))
        or 0,
    }


def _rows(domain: Domain, others: list[str], rng: np.random.Generator) -> dict[str, list[str]]:
    panel, rows = open_model("panel"), defaultdict(list)
    for noise in NOISE_LEVELS:
        windows = draw_windows(draw_points(domain, POINTS, rng), noise, 2, rng)
        scores = judged(panel, windows)
        rows["Bayes-optimal"].append(percent(scores["bayes"], 2))
        rows["`panel`"].append(percent(scores["accuracy"], 2))
        rows["`panel`, called `unknown`"].append(percent(scores["unknown"], 3))
        rows["`panel`, calibration error (not %)"].append(f"{scores['calibration']:.4f}")
        if others:
            worst = min(
                (windows.named(panel, gain) == windows.truth).mean() for gain in (0.99, 1.01)
            )
            rows["`panel`, irradiance 1 % off (the worse way)"].append(percent(worst, 2))
        for name in others:
            rows[f"`{name}`"].append(percent(judged(open_model(name), windows)["accuracy"], 2))
    return rows


def _plot(rows: dict[str, list[str]], path: str) -> None:
    lines = (
        ("The paper's claim", claimed("Total"), "#999999", ":"),
        ("Bayes-optimal", rows["Bayes-optimal"], "#1b1b1b", "--"),
        ("stefdi (panel)", rows["`panel`"], "#2f86c5", "-o"),
        ("The method as published (panel-paper)", rows["`panel-paper`"], "#e8702a", "-o"),
    )
    with drawing.style():
        figure = drawing.new_figure(6.4, 3.4)
        axes = figure.subplots()
        for name, values, colour, marks in lines:
            levels = 100 * np.array(NOISE_LEVELS)
            axes.plot(
                levels, np.array(values, float), marks, color=colour, label=name, markersize=4
            )
        axes.set(
            xlabel="noise [% of peak power]",
            ylabel="single-window accuracy [%]",
            ylim=(0, 102),
        )
        axes.set_title("Simulated panel, 11 classes, 1000 to 1300 W/m², 28 °C")
        axes.legend(loc="lower left")
        write_bytes(path, drawing.rendered(figure))


def main() -> None:
    rng = np.random.default_rng(SEED)
    header = ["Noise", *(f"{noise:.0%}" for noise in NOISE_LEVELS)]
    paper = _rows(PAPER_DOMAIN, ["panel-power-only", "panel-paper"], rng)
    any_temperature = _rows((PAPER_DOMAIN[0], ORBIT_DOMAIN[1]), ["panel-power-only"], rng)
    for title, rows in (
        ("The paper's domain", paper),
        ("1000 to 1300 W/m², -20 to 75 °C", any_temperature),
        ("The orbit's domain, without dark windows", _rows(ORBIT_DOMAIN, [], rng)),
    ):
        print_table(f"{title}: %", header, ([name, *cells] for name, cells in rows.items()))
    if sys.argv[1:]:
        _plot(paper, sys.argv[1])


if __name__ == "__main__":
    main()
