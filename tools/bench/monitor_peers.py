"""What `tools.bench.monitor` compares stefdi with. Each peer runs as a process of its own:

python -m tools.bench.monitor_peers NAME train|monitor FILE MODEL [ROWS]

The last line that it prints is the wall and CPU seconds of the part that grows with the rows.
"""

import csv
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

RIDGE = 1e-3  # the penalty, as a share of each channel's variance
ALARM_MARGIN = 1.5  # A residual of this many times the history's largest is an alarm.


def _values(file: str) -> Any:
    """Arrow is the fastest of pandas's readers."""
    import pandas as pd

    return pd.read_csv(file, engine="pyarrow").drop(columns="time").to_numpy()


def ridge_train(file: str, rows: int | None) -> Any:
    """Predict each channel from all the others. One inverse gives every regression."""
    import numpy as np

    values = _values(file)
    mean = values.mean(axis=0)
    centred = values - mean
    moments = centred.T @ centred
    inverse = np.linalg.inv(moments + RIDGE * np.diag(np.diag(moments)))
    weights = inverse / np.diag(inverse)
    return mean, weights, ALARM_MARGIN * np.abs(centred @ weights).max(axis=0)


def ridge_monitor(file: str, rows: int | None, model: Any) -> int:
    mean, weights, bounds = model
    return int((abs((_values(file) - mean) @ weights) > bounds).any(axis=1).sum())


def _rows(file: str, rows: int | None) -> Iterator[dict[str, float]]:
    with Path(file).open(newline="") as lines:
        for row in islice(csv.DictReader(lines), rows):
            yield {name: float(cell) for name, cell in row.items() if name != "time"}


def river_train(file: str, rows: int | None) -> Any:
    """With river's defaults. Its trees need each channel between 0 and 1."""
    from river import anomaly, preprocessing

    model: Any = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
    for row in _rows(file, rows):
        model.learn_one(row)
    return model


def river_monitor(file: str, rows: int | None, model: Any) -> float:
    return float(max(map(model.score_one, _rows(file, rows))))


PEERS: dict[str, tuple[str, Callable[..., Any], Callable[..., Any]]] = {
    "ridge": ("pandas", ridge_train, ridge_monitor),
    "river": ("river.anomaly", river_train, river_monitor),
}


def main(name: str, job: str, file: str, model: str, rows: str | None = None) -> None:
    library, train, monitor = PEERS[name]
    import_module(library)
    given = [] if job == "train" else [pickle.loads(Path(model).read_bytes())]
    wall, cpu = time.perf_counter(), time.process_time()
    result = (monitor if given else train)(file, int(rows) if rows else None, *given)
    print(time.perf_counter() - wall, time.process_time() - cpu)
    if not given:
        Path(model).write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
