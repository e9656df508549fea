"""One small recording, for tests to write in other shapes and read back."""

from pathlib import Path

import numpy as np
import pandas as pd

from stefdi.telemetry.tables.table import ReadOptions
from stefdi.telemetry.window_reader import read_any

ROWS = 96
_RNG = np.random.default_rng(0)
VOLTS = (7.8 + 0.3 * np.sin(np.arange(ROWS) / 5) + _RNG.normal(0, 0.01, ROWS)).round(3)
AMPS = (1.0 + 0.3 * np.cos(np.arange(ROWS) / 7) + _RNG.normal(0, 0.01, ROWS)).round(3)
START = pd.Timestamp("2026-03-14 09:00:00")


def lines(pattern, period=1.0, start=START, order=range(ROWS)):
    """`pattern` for each row, of its number n, seconds t, timestamp at, epoch e, volts and amps."""
    return "".join(
        pattern.format(
            n=n,
            t=n * period,
            v=VOLTS[n],
            a=AMPS[n],
            e=start.timestamp() + n * period,
            at=start + pd.Timedelta(seconds=n * period),
            ms=round(n * period * 1000),
            late=start + pd.Timedelta(seconds=(n + 0.3) * period),
            mv=round(VOLTS[n] * 1000),
            frac=round(n * period % 1 * 1000),
            whole=int(start.timestamp() + n * period),
        )
        + "\n"
        for n in order
    )


class Read:
    """What the reader makes of a file: `channels` by header, `period` and `notes`."""

    def __init__(self, folder, content, chosen=None, **options):
        path = content if isinstance(content, Path) else folder / "file"
        if path is not content:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        self.reader = read_any([path], 8, ReadOptions(**options), (chosen, []))
        self.windows = self.reader.load()
        self.period, self.notes = self.reader.period, "\n".join(self.reader.notes)
        self.channels = {
            str(header): self.windows.samples[:, at].ravel()
            for at, header in enumerate(self.reader.signals.channels)
        }

    def assert_is(self, period, *headers):
        """The recording's volts, and its amps if a second header is given, and nothing else."""
        assert sorted(self.channels) == sorted(headers)
        for header, values in zip(headers, (VOLTS, AMPS), strict=False):
            np.testing.assert_allclose(self.channels[header], values, rtol=1e-6)
        assert self.period == period or abs(self.period / period - 1) < 1e-3
