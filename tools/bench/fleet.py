"""Scoring beside pywt and torch, and with monitors: `python -m tools.bench.fleet [--day]`.

`--day` also scores 10,000 devices for 24 hours, as a whole process.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
import pandas as pd
import pywt
import torch

from stefdi.fleet.loading import load_scorer
from stefdi.fleet.local import score_files
from stefdi.fleet.network import SCALES, WAVELET, FleetNetwork, exported
from stefdi.fleet.scorers import NetworkScorer
from stefdi.fleet.scoring import Job
from stefdi.plants.fleet import LABELS, FleetScenario
from stefdi.telemetry.tables.table import Notes, ReadOptions
from tools.data.fleet_windows import fleet_windows
from tools.results.fleet_monitor import trained
from tools.results.markdown import print_table

PEER_WINDOWS, TURNS = 300, 5
STEFDI = [sys.executable, "-m", "stefdi"]
DERIVED = (
    Path(__file__).parents[2] / "tests" / "formats" / "v2-fleet-derived-signals" / "monitor.stef"
)


def one_by_one(network: FleetNetwork, windows: np.ndarray) -> np.ndarray:
    """The source's way, with the same network: `pywt.cwt` on each channel of each window."""
    found = []
    with torch.no_grad():
        for window in torch.from_numpy(windows):
            signals, levels = network.scalograms.parts(window[None])
            stack = np.stack([pywt.cwt(each, SCALES, WAVELET)[0] for each in signals[0].numpy()])
            found.append(network.logits(torch.from_numpy(stack)[None], levels).softmax(dim=1).max())
    return np.array(found)


def beside_the_peer() -> None:
    """Time does not depend on the weights, so the network is left untrained."""
    torch.set_num_threads(1)
    windows, network = fleet_windows(1, 1, 200, 2026).windows, FleetNetwork(len(LABELS)).eval()
    network.scalograms.fit(torch.from_numpy(windows), torch.from_numpy(windows))
    scorer, times = NetworkScorer(exported(network, {"classes": LABELS, "healthy": None})), []
    for _ in range(TURNS):
        began = perf_counter()
        own = scorer.score(windows)[1]
        between = perf_counter()
        peers = one_by_one(network, windows[:PEER_WINDOWS])
        times.append([(between - began) / len(own), (perf_counter() - between) / len(peers)])
        np.testing.assert_allclose(own[:PEER_WINDOWS], peers, atol=1e-4)
    ours, theirs = 1e6 * np.median(times, axis=0)
    row = f"{ours:.0f}", f"{theirs:,.0f}", f"{theirs / ours:.0f}"
    print_table(
        "µs for a window in daylight, on one thread", ["stefdi", "pywt and torch", "Ratio"], [row]
    )


def monitors(devices: int) -> list[object]:
    """A monitor of relations beside one of derived signals, as earlier versions trained."""
    history = pd.concat(FleetScenario(10, 24, faulty=0, seed=1).tables())
    scorers = [trained(history, ReadOptions()), load_scorer(str(DERIVED))]
    times = np.zeros((TURNS, 2))
    with tempfile.TemporaryDirectory() as folder:
        day = Path(folder, "day.parquet")
        simulate = [*STEFDI, "simulate", "fleet", "--devices", str(devices), "-o", str(day)]
        subprocess.run(simulate, check=True, capture_output=True)
        for turn, at in np.ndindex(times.shape):
            began = process_time()
            score_files([day], Job.of(scorers[at], f"{folder}/{turn}-{at}"), ReadOptions(), Notes())
            times[turn, at] = process_time() - began
    ours, derived = np.median(times, axis=0)
    return [f"{devices:,}", f"{ours:.1f}", f"{derived:.1f}", f"{ours / derived:.2f}"]


def full_day() -> None:
    with tempfile.TemporaryDirectory() as folder:
        day = Path(folder, "day.parquet")
        subprocess.run([*STEFDI, "simulate", "fleet", "--devices", "10000", "-o", day], check=True)
        began = perf_counter()
        scoring = subprocess.Popen([*STEFDI, "fleet", "score", day, "-o", Path(folder, "out")])
        _, status, usage = os.wait4(scoring.pid, 0)
        seconds, peak = perf_counter() - began, usage.ru_maxrss / 2**20
        written = sum(path.stat().st_size for path in Path(folder, "out").rglob("*")) / 2**20
        print(
            f"Status {status}: {seconds:.0f} s, {peak:.2f} GiB at most, {written:.0f} MiB written"
        )


if __name__ == "__main__":
    beside_the_peer()
    print_table(
        "CPU seconds to score a day with a monitor",
        ["Devices", "Relations", "Derived signals", "Ratio"],
        map(monitors, (500, 2000)),
    )
    if "--day" in sys.argv:
        full_day()
