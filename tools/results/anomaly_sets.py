"""The monitor on seven labelled sets: `STEFDI_DATA=FOLDER python -m tools.results.anomaly_sets`.

Arguments, if there are any, name the sets to score.
"""

import sys
from pathlib import Path

from stefdi.inference.alarm_scores import AlarmScores
from stefdi.inference.monitoring import Monitor
from tools.data.anomaly_sets import SETS, cases
from tools.results.markdown import percent, print_table
from tools.results.real_data import data_folder

HEADER = ["Set", "Events", "Found", "False", "F1", "Normal rows in alarm, %", "Settled, %"]


def set_scores(data: Path, name: str) -> AlarmScores:
    """Train a monitor on each history with the defaults, and score it on the later rows."""
    total, models = AlarmScores(), dict[int, Monitor]()
    for case in cases(data, name):
        if id(case.history) not in models:
            models[id(case.history)] = case.history.trained()
        total += case.later.judged(models[id(case.history)]).scored(case.events)
    return total


def score_row(name: str, scores: AlarmScores) -> list[object]:
    total = scores.summary
    shares = (percent(total[f"normal_share_{each}"]) for each in ("in_alarm", "settled"))
    return [name, total["events"], total["found"], total["false"], f"{total['f1']:.3f}", *shares]


def main() -> None:
    rows = (score_row(name, set_scores(data_folder(), name)) for name in sys.argv[1:] or SETS)
    print_table("The defaults", HEADER, rows)


if __name__ == "__main__":
    main()
