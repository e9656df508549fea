"""The monitor on real telemetry: `STEFDI_DATA=FOLDER python -m tools.results.monitor`."""

import sys
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from sklearn.ensemble import IsolationForest
from sklearn.neighbors import NearestNeighbors

from stefdi.flight.monitor_timing import measure_monitor
from stefdi.inference.alarm_scores import AlarmScores, alarm_groups, score_alarms
from stefdi.inference.alarm_table import Monitored
from stefdi.inference.monitoring import Monitor
from stefdi.methods.monitor.held_out import train_rows
from stefdi.methods.monitor.rarity import MILLION
from stefdi.methods.monitor.settings import Settings
from stefdi.support.arrays import Floats, Integers
from tools.data import histories
from tools.data.histories import Telemetry, untimed
from tools.results.markdown import print_table
from tools.results.real_data import data_folder

Flags = NDArray[np.bool_]
Table = list[list[Any]]

SUBSEQUENCE = 50
MIN_EPISODE = 20  # rows
SCALES = (0.4, 0.5, 0.6, 0.7)
OFFSET = 0.03  # V
OFFSET_CELLS = ("V_7", "V_40", "V_91")  # usually under, near and over the median
SMALL_PACKS = (4, 8, 16, 48)  # cells
DAY = 86_400
NOISE_RATES, NOISE_SEEDS, NOISE_ROWS = (4, 40, 400), 6, 500_000


def fixed_limits(healthy: Floats, later: Floats) -> Floats:
    """How far outside the history's range, as a share of that."""
    beyond = np.maximum(healthy.min() - later, later - healthy.max())
    return np.asarray(beyond / max(np.ptp(healthy), 0.04))


def _subsequences(values: Floats) -> Floats:
    """The one that ends at each row."""
    return sliding_window_view(np.pad(values, (SUBSEQUENCE - 1, 0), "edge"), SUBSEQUENCE)


def nearest_neighbour(healthy: Floats, later: Floats) -> Floats:
    """The distance from the history, over the most that its last third is from the rest."""

    def distances(known: Floats, asked: Floats) -> Floats:
        search = NearestNeighbors(n_neighbors=1, algorithm="brute").fit(known)
        return np.asarray(search.kneighbors(asked)[0][:, 0])

    known, cut = _subsequences(healthy), 2 * len(healthy) // 3
    usual = max(distances(known[:cut], known[cut:]).max(), 0.33)
    return np.asarray(distances(known, _subsequences(later)) / usual)


def isolation_forest(healthy: Floats, later: Floats) -> Floats:
    """How much more isolated than any subsequence of the history."""
    known = _subsequences(healthy)
    forest = IsolationForest(random_state=0).fit(known)
    return np.asarray(
        forest.score_samples(known).min() - forest.score_samples(_subsequences(later))
    )


# Each peer, and the thresholds of which it is given the one that scores best.
PEERS = {
    "Fixed limits": (fixed_limits, (0.05, 0.1, 0.25, 0.5)),
    "Nearest neighbour": (nearest_neighbour, (1.25, 1.5, 2, 2.5, 3, 4, 6)),
    "IsolationForest": (isolation_forest, (0, 0.005, 0.01, 0.02, 0.04, 0.08)),
}


def _scored(is_on: Flags, events: Integers) -> AlarmScores:
    return score_alarms(is_on, np.zeros(len(is_on), int), events)


def smap_scores(data: Path, **settings: Any) -> dict[str, AlarmScores]:
    scores = {}
    for name, (healthy, later, events) in histories.smap(data).items():
        judged = untimed(later).judged(untimed(healthy).trained(**settings))
        scores[name] = judged.scored(events)
    return scores


def _smap_row(name: str, scores: Iterable[AlarmScores]) -> list[object]:
    total = sum(scores, AlarmScores()).summary
    share = f"{100 * total['normal_share_in_alarm']:.1f}"
    return [name, total["events"], total["found"], total["false"], f"{total['f1']:.3f}", share]


def smap_table(data: Path) -> Table:
    own = smap_scores(data)
    rows = [_smap_row("The monitor", own.values())]
    for name, is_developed in (("its development channels", True), ("the others", False)):
        part = (s for key, s in own.items() if (key[0] in histories.SMAP_DEVELOPED) == is_developed)
        rows.append(_smap_row(f"on {name}", part))
    for rate in (4, 400):
        scores = smap_scores(data, false_alarms=rate).values()
        rows.append(_smap_row(f"at `--false-alarms {rate}`", scores))
    for name, (peer, thresholds) in PEERS.items():
        found = [
            (peer(healthy, later), events)
            for healthy, later, events in histories.smap(data).values()
        ]
        tried = (
            _smap_row(name, (_scored(own > threshold, events) for own, events in found))
            for threshold in thresholds
        )
        rows.append(max(tried, key=lambda row: float(str(row[4]))))
    return rows


def lightsail_scores(beacons: Telemetry, is_off: Flags) -> tuple[int, int, float]:
    """The episodes, those in which the right cell is named, and the share of the later rows in
    which a sound one is. No grace is given after an episode."""
    later = slice(histories.LIGHTSAIL_HEALTHY, None)
    judged = beacons.part(later).judged(beacons.part(slice(later.start)).trained())
    cells = [[f"Battery {cell} " in name for cell in range(8)] for name in judged.monitor.names]
    is_named, is_off = (judged.reasons != 0) @ np.array(cells), is_off[later]
    found = [
        is_named[first:end, cell].any()
        for cell, own in enumerate(is_off.T)
        for first, end in np.flatnonzero(np.diff(own, prepend=False, append=False)).reshape(-1, 2)
        if end - first >= MIN_EPISODE
    ]
    return len(found), int(sum(found)), float((is_named & ~is_off).any(axis=1).mean())


def lightsail_table(data: Path) -> Table:
    beacons, is_off = histories.lightsail(data)
    rows = []
    for name, own in (("All 30", beacons), ("Cell voltages", beacons.only("Battery * Voltage"))):
        episodes, found, share = lightsail_scores(own, is_off)
        rows.append([name, episodes, found, f"{100 * share:.1f}"])
    return rows


def _runs_in_alarm(judged: Monitored) -> int:
    return len(np.unique(judged.rows.run[judged.is_on]))


def birds_table(data: Path) -> Table:
    faces, rows = histories.birds(data), []
    is_voltage = np.array([header.name == "voltage" for header in faces.headers])
    for trained_on in ("NEPALISAT", "RAAVANA", "Nov 2020", "2021"):
        model = faces.of_runs(trained_on).trained()
        others = faces.of_runs(trained_on, False)
        counts = [
            _runs_in_alarm(others.holding(others.rows.values * scale**is_voltage).judged(model))
            for scale in (1, *SCALES)
        ]
        rows.append([trained_on, len(np.unique(others.rows.run)), *counts])
    return rows


def first_named(judged: Monitored, name: str) -> int | None:
    is_on = judged.reasons[:, judged.monitor.names.index(name)] != 0
    return int(is_on.argmax()) if is_on.any() else None


def car_1_table(data: Path) -> Table:
    cells, rows = histories.car_cells(data, 1), []
    for split, parts in histories.car_1_splits(cells.rows).items():
        history, later = map(cells.part, parts)
        model = history.trained()
        judged = later.judged(model)
        false = len(alarm_groups(judged.is_new, later.rows.run))
        row: list[object] = [split, f"{24 * len(later.rows) / DAY:.1f}", false]
        for is_in_history in (False, True):
            named = []
            for cell in OFFSET_CELLS:
                own = history.shifted(cell, -OFFSET).trained() if is_in_history else model
                named.append(first_named(later.shifted(cell, -OFFSET).judged(own), cell))
            row.append(", ".join("never" if at is None else f"{at:,}" for at in named))
        rows.append(row)
    return rows


def car_2_table(data: Path) -> Table:
    cells, rows = histories.car_cells(data, 2), []
    for count in (1000, 3000, 7000, len(cells.rows)):
        judged = cells.judged(cells.part(slice(count)).trained())
        named = {name: first_named(judged, name) for name in judged.monitor.names[:-1]}
        weak = named.pop("V_82")
        other = min((at for at in named.values() if at is not None), default="none")
        rows.append([f"{count:,}", weak, other])
    return rows


def cell_faults_table(data: Path) -> Table:
    """Small packs are cut from the real ones, with cells from all over each."""
    first, second, rows = histories.car_cells(data, 1), histories.car_cells(data, 2), []
    day = histories.car_1_splits(first.rows)["Day 1, then day 2"][0]
    packs = {
        "Car 1": (first, day, slice(day.stop, day.stop + 12_000)),
        "Car 2": (second, slice(3000), slice(4300, 7800)),
    }
    for (name, (pack, history, later)), size in product(packs.items(), SMALL_PACKS):
        own = pack.only(*(f"V_{cell}" for cell in np.linspace(7, 81, size).round().astype(int)))
        model, later_rows = own.part(history).trained(), own.part(later)
        false = len(alarm_groups(later_rows.judged(model).is_new, later_rows.rows.run))
        named = []
        for fault in histories.CELL_FAULTS.values():
            values = later_rows.rows.values.copy()
            values[:, 0] = fault(values[:, 0])
            at = first_named(later_rows.holding(values).judged(model), "V_7")
            named.append("never" if at is None else f"{at:,}")
        rows.append([name, size, false, *named])
    return rows


def _found_faults(history: Telemetry, later: Telemetry, seed: int) -> tuple[int, dict[str, bool]]:
    """One channel's false alarms, and whether each fault is found where it was quiet."""
    rng, model = np.random.default_rng(seed), history.trained()
    is_on, found = later.judged(model).is_new, {}
    span = np.subtract(*np.nanpercentile(history.rows.values, [99.9, 0.1]))
    for name, fault in histories.FAULTS.items():
        first = int(rng.integers(100, 600))
        end = first + (histories.DRIFT_ROWS if name == "Drift" else histories.FAULT_ROWS)
        values = later.rows.values[:end].copy()
        values[first:, 0] = fault(values[first:, 0], span * rng.choice([-1, 1]))
        if not is_on[first:end].any():
            found[name] = bool(
                later.part(slice(end)).holding(values).judged(model).is_new[first:].any()
            )
    return len(alarm_groups(is_on, later.rows.run)), found


def faults_table(data: Path) -> Table:
    rows = []
    for name, pairs in histories.lone_channels(data).items():
        false, found = zip(*(_found_faults(*pair, i) for i, pair in enumerate(pairs)), strict=True)
        tried = ([each[fault] for each in found if fault in each] for fault in histories.FAULTS)
        tested = sum(len(later.rows) for _, later in pairs)
        rows.append([name, f"{tested:,}", sum(false), *(f"{sum(t)}/{len(t)}" for t in tried)])
    return rows


def noise_rates(kind: str, seed: int, rows: int, **settings: Any) -> tuple[float, float]:
    """The alarms in a million rows of healthy noise, and the bound on them that `train` gave."""
    history, later = histories.healthy_noise(kind, seed, rows)
    trained = train_rows(history.rows, history.headers, None, Settings(**settings))
    alarms = alarm_groups(later.judged(Monitor(trained.model)).is_new, later.rows.run)
    return MILLION * len(alarms) / rows, trained.summary["false_alarms_per_million_rows_at_most"]


def noise_table(_: Path) -> Table:
    rows = []
    for kind, asked in product(histories.HEALTHY_NOISES, NOISE_RATES):
        rates, bounds = np.transpose(
            [noise_rates(kind, seed, NOISE_ROWS, false_alarms=asked) for seed in range(NOISE_SEEDS)]
        )
        rows.append([kind, asked, *(f"{n:,.0f}" for n in (rates.mean(), max(rates), min(bounds)))])
    return rows


def cost_table(data: Path) -> Table:
    beacons = histories.lightsail(data)[0].part(slice(histories.LIGHTSAIL_HEALTHY))
    models = {
        "One SMAP channel": untimed(histories.smap(data)["E-1"][0]),
        "LightSail 2, 30 channels": beacons,
        "Car 1, 96 cells": histories.car_cells(data, 1).part(slice(20_000)),
    }
    costs = {name: measure_monitor(each.trained().model.engine) for name, each in models.items()}
    return [
        [
            name,
            each.cycles_per_channel,
            each.state_bytes_per_channel,
            f"{each.code_bytes:,}",
            f"{each.model_bytes:,}",
            each.stack_bytes,
        ]
        for name, each in costs.items()
    ]


TABLES = {
    "SMAP": (smap_table, ["Detector", "Events", "Found", "False", "F1", "Normal rows in alarm, %"]),
    "LightSail 2": (
        lightsail_table,
        ["Channels", "Episodes", "On the right cell", "Sound cell named, %"],
    ),
    "BIRDS": (birds_table, ["Trained on", "Other face-orbits", "Healthy", *map(str, SCALES)]),
    "Car 1": (
        car_1_table,
        ["Trained, then tested", "Hours", "False alarms", "Named at row", "If trained on too"],
    ),
    "Car 2": (car_2_table, ["Training rows", "V_82 named at row", "Any other cell at row"]),
    "Faults in a cell": (
        cell_faults_table,
        ["Pack", "Cells", "False alarms", *histories.CELL_FAULTS],
    ),
    "Faults put in": (faults_table, ["Set", "Rows tested", "False alarms", *histories.FAULTS]),
    "Healthy noise": (noise_table, ["Noise", "Asked", "Mean", "Worst history", "Least bound"]),
    "Cost": (
        cost_table,
        ["Model", "Cycles a channel", "State, bytes a channel", "Code", "Model", "Stack"],
    ),
}


def main() -> None:
    """Arguments, if there are any, name the tables to print."""
    for title, (table, header) in TABLES.items():
        if title in sys.argv or len(sys.argv) == 1:
            print_table(title, header, table(data_folder()))


if __name__ == "__main__":
    main()
