"""The two real battery packs, as rows."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from stefdi.methods.men_td.training import Fit, Settings, fit
from stefdi.telemetry.rows import RowReader, Rows
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.tables.headers import Header
from stefdi.telemetry.tables.table import Notes, ReadOptions

TRAINING_ROWS, TEST_ROWS = 1000, 440


@dataclass(frozen=True)
class Pack:
    rows: Rows
    headers: list[Header]
    period: float | None

    def column(self, name: str) -> int:
        return self.headers.index(Header(name))

    def part(self, rows: slice) -> "Pack":
        return replace(self, rows=self.rows.subset(rows))

    def fit(self, settings: Settings) -> Fit:
        return fit(self.rows, self.headers, self.period, settings)

    def for_model(self, fitted: Fit) -> Rows:
        return replace(self.rows, values=self.rows.values[:, fitted.columns])

    def stretches(self) -> list["Pack"]:
        """End to end, with none left out: each is to train on and then to test."""
        size = TRAINING_ROWS + TEST_ROWS
        return [self.part(slice(at, at + size)) for at in range(0, len(self.rows) - size + 1, size)]


@cache
def car(data: Path, number: int) -> Pack:
    options, notes = ReadOptions(), Notes()
    sources = open_sources([data / "ev-packs" / f"car{number}_processed.zip"], options, notes)
    reader = RowReader(sources, options, notes, chosen=(["*"], []))
    rows = reader.load()
    assert reader.signals is not None
    return Pack(rows, list(reader.signals.channels), reader.period)
