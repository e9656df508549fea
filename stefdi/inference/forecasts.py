"""Running a forecaster over rows of telemetry, on the host or on the emulated flight processor."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from stefdi.core.engine import MAX_COUNT, MISSING, Counts, Evidence, to_counts
from stefdi.core.forecast_stages import Watches, forecaster_of
from stefdi.core.kinds import ModelKind
from stefdi.core.loaded import LoadedModel
from stefdi.core.watch_names import watch_names
from stefdi.inference.reading import row_reader_for
from stefdi.inference.targets import engine_for
from stefdi.support.arrays import Floats, Integers
from stefdi.support.files import PathLike
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.rows import RowReader, Rows
from stefdi.telemetry.tables.table import ReadOptions

BATCH_WORDS = 2_000_000


def on_grid(counts: Counts, slots: Integers, lead: int) -> Counts:
    """Put each row of counts in its slot, after `lead` empty slots. Empty slots are missing."""
    grid = np.full((lead + slots[-1] - slots[0] + 1, counts.shape[1]), MISSING, np.int16)
    grid[lead + slots - slots[0]] = counts
    return grid


class Forecaster:
    """A model of the method men-td."""

    def __init__(self, model: LoadedModel) -> None:
        model.require_kind(ModelKind.FORECASTER, ", or train one with --method men-td")
        stage = forecaster_of(model.engine)
        assert stage is not None
        self.model, self.stage, self.horizon = model, stage, stage.horizon
        self.targets = model.description.channels[: len(stage.targets)]
        self.names = watch_names(model.engine, model.description)

    @property
    def facts(self) -> dict[str, Any]:
        """What `train` and `inspect` say of it."""
        channels, first = self.model.description.channels, self.stage.targets[0]
        facts: dict[str, Any] = {
            "targets": self.names[: len(self.targets)],
            "is_pack": self.stage.is_pack,
            "horizon": self.horizon,
            "persistence": self.stage.persistence,
        }
        if len(self.targets) == 1 or self.stage.is_pack:
            facts["factors"] = [channel.name for channel in channels[len(self.targets) :]]
            low, high = self.targets[0].values(first.limits[:2]).tolist()
            facts |= {"low_limit": low, "high_limit": high}
        return facts

    def reader(
        self,
        data: Sequence[PathLike] | pd.DataFrame,
        options: ReadOptions,
        progress: Progress = silent,
    ) -> RowReader:
        return row_reader_for(RowReader, self.model, data, options, progress)

    def counts(self, rows: Rows) -> Counts:
        return to_counts(rows.values, self.model.description.channels)

    def run(
        self, rows: Rows, target: str = "host", warns: bool = True
    ) -> Iterator[tuple[slice, Watches]]:
        """Forecast from each row, a batch at a time. Without `warns`, no persistence is applied."""
        engine, evidence, window = engine_for(self.model, target), Evidence(), self.model.window
        counts, slots = self.counts(rows), rows.slots(window)
        size = max(BATCH_WORDS // (window * counts.shape[1] + self.model.engine.features), 1)
        for start in range(0, len(rows), size):
            batch, earliest = slice(start, start + size), max(start - window + 1, 0)
            seen = slice(earliest, start + size)
            grid = on_grid(counts[seen], slots[seen], window - 1)
            windows = sliding_window_view(grid, window, axis=0)[slots[batch] - slots[earliest]]
            none = np.empty((len(windows), 0), np.int16)
            runs: Any = rows.run[batch] if warns else None
            outputs = engine.run(windows, none, runs, evidence, with_features=True)
            yield batch, Watches(outputs.features, self.horizon)

    def in_units(self, watches: Watches) -> Floats:
        """Steps x watches x (now, then each step ahead)."""
        scales = [*self.targets, *self.targets[: self.stage.is_pack]]
        counts = watches.counts
        return np.stack([each.values(counts[:, i]) for i, each in enumerate(scales)], axis=1)


class ForecastErrors:
    """Squared errors over all targets and steps ahead, beside those of repeating the last value."""

    def __init__(self, forecaster: Forecaster, rows: Rows, first: int = 0) -> None:
        values = rows.values[:, : len(forecaster.targets)]
        low, high = np.transpose([each.values([0, MAX_COUNT]) for each in forecaster.targets])
        self._actual = np.where((values >= low) & (values <= high), values, np.nan)
        self._stretch, self._first = rows.stretch, first
        self._own = self._last = 0.0
        self.pairs = 0

    def add(self, batch: slice, values: Floats) -> None:
        """`values` are the batch's, from `Forecaster.in_units`."""
        rows = np.arange(max(batch.start, self._first), batch.start + len(values))
        for ahead in range(1, values.shape[2]):
            rows = rows[rows + ahead < len(self._actual)]
            rows = rows[self._stretch[rows] == self._stretch[rows + ahead]]
            later = self._actual[rows + ahead]
            misses = values[rows - batch.start, : later.shape[1], ahead] - later
            self._own += float(np.nansum(misses**2))
            self._last += float(np.nansum((self._actual[rows] - later) ** 2))
            self.pairs += int((~np.isnan(misses)).sum())

    @property
    def summary(self) -> dict[str, float]:
        sums = {"rmse": self._own, "last_value_rmse": self._last}
        return {name: float(f"{(each / self.pairs) ** 0.5:.4g}") for name, each in sums.items()}
