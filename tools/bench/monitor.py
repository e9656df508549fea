"""`stefdi monitor` and `train` on a large file, beside river, numpy and an earlier commit:

python -m tools.bench.monitor [--against REV] [--rows N] [--history N]

Each contender trains its own model on one simulated file, and monitors another. Times and memory
are those of whole processes, start-up and reading included.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tools.results.markdown import print_table

ROOT = Path(__file__).parents[2]
CHANNELS = 100
RIVER_ROWS = 20_000  # river takes a row at a time, so it gets this many and its time is scaled.
WRITTEN_ROWS = 20_000
CYCLES = (5400, 2700, 977, 610)  # in rows; the first is a low orbit at 1 Hz
DRIFTS = 6
FAULT_ROWS, FAULT_SIZE, FAULTS = 300, 3.0, 20
OURS = "stefdi"


class Cost(NamedTuple):
    wall: float  # seconds
    cpu: float  # seconds, over all threads
    memory: float  # the peak, in MB


def write_telemetry(path: Path, rows: int, seed: int, faults: int) -> None:
    """Each channel is a level, two of ten shared cycles and drifts, and noise, to three places."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv
    from scipy.signal import lfilter

    plant, random = np.random.default_rng(0), np.random.default_rng(seed)
    times = np.arange(rows)
    cycles = [np.sin(2 * np.pi * times / each + random.uniform(0, 6)) for each in CYCLES]
    drifts = lfilter([0.05], [1, -0.99], random.normal(size=(DRIFTS, rows)))
    causes = np.vstack([*cycles, drifts]).T
    weights, levels = np.zeros((causes.shape[1], CHANNELS)), plant.uniform(3, 30, CHANNELS)
    for column in weights.T:
        column[plant.choice(len(column), 2, replace=False)] = plant.normal(size=2)
    # Names that differed only by a number would make the channels siblings.
    kinds, letters = ("volt", "amp", "temp", "watt"), "abcdefghij"
    names = [f"{kinds[at % 4]}_{letters[at // 10]}{letters[at % 10]}x" for at in range(CHANNELS)]
    onsets = list(zip(*random.integers([[rows], [CHANNELS]], size=(2, faults)), strict=True))
    with path.open("wb") as file:
        for start in range(0, rows, WRITTEN_ROWS):
            own = times[start : start + WRITTEN_ROWS]
            values = levels + causes[own] @ weights + random.normal(0, 0.02, (len(own), CHANNELS))
            for first, channel in onsets:
                values[(own >= first) & (own < first + FAULT_ROWS), channel] += FAULT_SIZE
            table = pa.table([1_767_225_600 + own, *values.round(3).T], ["time", *names])
            csv.write_csv(table, file, csv.WriteOptions(include_header=not start))


def measured(tree: Path, *arguments: str | Path) -> tuple[Cost, str]:
    """What a new Python process costs with `tree` first on its path, and its last line."""
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *arguments],
            stdout=output,
            stderr=errors,
            cwd=tree,
            env=os.environ | {"PYTHONPATH": str(tree)},
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - began
        if process.returncode:
            errors.seek(0)
            sys.exit(f"{arguments} failed:\n{errors.read().decode()}")
        output.seek(max(output.seek(0, os.SEEK_END) - 100, 0))
        last = output.read().decode(errors="replace").strip().rpartition("\n")[2]
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Cost(wall, usage.ru_utime + usage.ru_stime, peak), last


def built(revision: str, folder: Path) -> Path:
    """That commit's tree, with its core compiled."""
    folder.mkdir()
    archive = subprocess.run(
        ["git", "archive", revision], cwd=ROOT, stdout=subprocess.PIPE, check=False
    )
    if archive.returncode:
        sys.exit(f"This repository has no commit {revision}.")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    measured(folder, "setup.py", "-q", "build_ext", "--inplace")
    return folder


def _peer(name: str, job: str, file: Path, model: Path, rows: int) -> Cost:
    taken = min(rows, RIVER_ROWS) if name == "river" else rows
    cost, last = measured(
        ROOT, "-m", "tools.bench.monitor_peers", name, job, file, model, str(taken)
    )
    wall, cpu = (float(each) * (rows / taken - 1) for each in last.split())
    return Cost(cost.wall + wall, cost.cpu + cpu, cost.memory)


def _print(title: str, costs: dict[str, Cost]) -> None:
    header = ["Contender", "Wall, s", "CPU, s", "Peak, MB", "Wall ratio", "CPU ratio", "Peak ratio"]
    table = [
        [name, f"{cost.wall:.1f}", f"{cost.cpu:.1f}", f"{cost.memory:,.0f}"]
        + [f"{theirs / ours:.2f}" for theirs, ours in zip(cost, costs[OURS], strict=True)]
        for name, cost in costs.items()
    ]
    print_table(title, header, table)


def compare(folder: Path, rows: int, history: int, against: Sequence[str], repeats: int) -> None:
    healthy, later = folder / "healthy.csv", folder / "later.csv"
    # A child's peak includes its parent's, so this process must stay small.
    for path, *rest in ((healthy, history, 1, 0), (later, rows, 2, FAULTS)):
        call = f"from tools.bench.monitor import *; write_telemetry(Path(sys.argv[1]), *{rest})"
        measured(ROOT, "-c", call, path)
    trees = {OURS: ROOT} | {
        f"stefdi at {rev}": built(rev, folder / f"tree{at}") for at, rev in enumerate(against)
    }
    peers = {
        "numpy ridge residual": "ridge",
        f"river's `HalfSpaceTrees`, scaled from {RIVER_ROWS:,} rows": "river",
    }
    models = {name: folder / f"{at}.stef" for at, name in enumerate([*trees, *peers])}

    def stefdi(name: str, *arguments: str | Path) -> Cost:
        return measured(trees[name], "-m", "stefdi", *arguments)[0]

    def monitor(name: str, *options: str) -> Cost:
        if name in peers:
            return _peer(peers[name], "monitor", later, models[name], rows)
        return stefdi(name, "monitor", later, "--model", models[name], *options)

    trained = {
        n: stefdi(n, "train", healthy, "--method", "monitor", "-o", models[n]) for n in trees
    }
    trained |= {name: _peer(peers[name], "train", healthy, models[name], history) for name in peers}
    size = f"rows of {CHANNELS} simulated channels. Ratios are to stefdi"
    _print(f"`train` on {history:,} {size}", trained)
    # The contenders take turns, so that a busy spell does not fall on one of them alone.
    turns = [{name: monitor(name) for name in models} for _ in range(repeats)]
    costs = {name: min(turn[name] for turn in turns) for name in models}
    costs["stefdi, with `--rows --format csv`"] = monitor(OURS, "--rows", "--format", "csv")
    _print(f"`monitor` on {rows:,} {size}; the best of {repeats}", costs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="REV", action="append", default=[])
    parser.add_argument("--rows", type=int, default=1_000_000, help="to monitor")
    parser.add_argument("--history", type=int, help="rows to train on; by default as many")
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        history = options.history or options.rows
        compare(Path(scratch), options.rows, history, options.against, options.repeats)
