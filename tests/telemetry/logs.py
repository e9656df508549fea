"""Made-up logs for the tests of merging and of time, and their rows as a monitor gets them."""

import numpy as np
import pandas as pd

from stefdi.telemetry.rows import AnyRateReader
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.tables.table import Notes, ReadOptions


class Loaded:
    """`table` has a column for each channel, and the seconds as its index."""

    def __init__(self, folder, content, **options):
        path, notes, options = folder / "log.csv", Notes(), ReadOptions(**options)
        path.write_text(content if isinstance(content, str) else content.to_csv(index=False))
        self.reader = AnyRateReader(open_sources([path], options, notes), options, notes)
        self.rows = self.reader.load()
        names = [header.name for header in self.reader.signals.channels]
        self.table = pd.DataFrame(self.rows.values, self.rows.time, names)
        self.notes = "\n".join(notes)
        self.start = self.reader.as_written(self.rows.run[:1], self.rows.time[:1])[0]


def plant(seed, rows=300):
    """A battery and a panel, polled every 20 s. The panel's power falls to 0 halfway."""
    rng, n = np.random.default_rng(seed), np.arange(rows)
    battery = (13 + 0.2 * np.sin(n / 30) + rng.normal(0, 0.01, rows)).round(2)
    panel = (200 + 40 * np.sin(n / 20) + rng.normal(0, 2, rows)).round() * (n < rows // 2)
    return pd.DataFrame({"battery": battery, "panel": panel}, pd.Index(20.0 * n, name="time"))


def on_change(table):
    return table.where(table.diff() != 0)


def wide(table):
    return table.dropna(how="all").reset_index()


def long(table):
    return table.reset_index().melt("time", var_name="tag").dropna()
