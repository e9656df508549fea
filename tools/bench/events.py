"""How the time to read, place and score events grows: `python -m tools.bench.events`."""

import tempfile
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

from stefdi.inference.alarm_scores import score_alarms
from stefdi.telemetry.events import read_events
from stefdi.telemetry.rows import AnyRateReader
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.tables.table import Notes, ReadOptions

ROWS_AN_EVENT = 300
REPEATS = 3


def seconds_for(events: int, path: Path) -> float:
    """The least CPU time, for telemetry that has as many alarms as events."""
    rng, count = np.random.default_rng(0), events * ROWS_AN_EVENT
    options, notes = ReadOptions(), Notes()
    table = pd.DataFrame({"time": np.arange(count) / 2, "v": rng.normal(size=count)})
    reader = AnyRateReader(open_sources(table, options, notes), options, notes)
    rows, is_on = reader.load(), np.zeros(count, bool)
    is_on[rng.integers(0, count, events)] = True
    starts = table.time[::ROWS_AN_EVENT]
    pd.DataFrame({"start": starts, "end": starts + 10}).to_csv(path, index=False)
    times = []
    for _ in range(REPEATS):
        began = process_time()
        score_alarms(is_on, rows.run, read_events(path, rows, reader, []))
        times.append(process_time() - began)
    return min(times)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        before = None
        for events in (100, 1_000, 10_000):
            took = seconds_for(events, Path(folder) / "events.csv")
            growth = f", {took / before:.1f} times the last" if before else ""
            print(f"{events:,} events in {events * ROWS_AN_EVENT:,} rows: {took:.3f} s{growth}")
            before = took


if __name__ == "__main__":
    main()
