"""The plots of a forecaster's page: each target with its forecast and its limits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.engine import MAX_COUNT, MID_COUNT
from stefdi.inference.alarm_words import amounts
from stefdi.inference.forecast_table import Forecasted
from stefdi.report.clock import Clock
from stefdi.report.explorer import Level, Line, Plot, parting_plot, plot_key
from stefdi.report.series import Series, Track, Wanted, series_for
from stefdi.report.words import counted, titled


class ForecastPlots:
    """The series are numbered as the watches are: the targets, and then any pack."""

    def __init__(self, forecasted: Forecasted) -> None:
        self._ends, self._rows = forecasted.ends, forecasted.rows
        self._forecaster = forecaster = forecasted.forecaster
        self._targets, self._is_pack = len(forecaster.targets), forecaster.stage.is_pack
        self._pairs = self._rows.pairs(forecaster.horizon)
        # A pack has the counts and the limits that its cells share.
        own = [*range(self._targets), *[0] * self._is_pack]
        self._scales = [forecaster.targets[each] for each in own]
        self._limits = [forecaster.stage.targets[each].limits for each in own]

    def _is_cell(self, watch: int) -> bool:
        return self._is_pack and watch < self._targets

    def _when_due(self, forecasts: NDArray[Any]) -> NDArray[Any]:
        """Each forecast in the row that it is for. None is carried across a gap."""
        due = np.full(len(forecasts), np.nan)
        due[self._pairs + self._forecaster.horizon] = forecasts[self._pairs]
        return due

    def series(self, clock: Clock, onsets: Sequence[tuple[int, int]]) -> list[Series]:
        """`onsets` are the watch and the first row of each warning."""
        wanted = []
        for watch, scale in enumerate(self._scales):
            level = Track(offset=float(scale.values(MID_COUNT)))
            tracks = {"reading": level, "forecast": level}
            if self._is_cell(watch):
                tracks |= {"distance": Track(), "forecast distance": Track()}
            own = [row for each, row in onsets if each == watch]
            nearby = [row for each, row in onsets if each != watch and self._is_pack]
            wanted.append(Wanted(tracks, own, nearby))
        series = series_for(wanted, clock)
        for watch, each in enumerate(series):
            ends, offset = self._ends[:, watch], each.tracks["reading"].offset
            reading = self._rows.values[:, watch] if watch < self._targets else ends[:, 0]
            signals = {"reading": reading - offset, "forecast": self._when_due(ends[:, 1]) - offset}
            if self._is_cell(watch):
                now, later = (ends - self._ends[:, -1]).T
                signals |= {"distance": now, "forecast distance": self._when_due(later)}
            each.add(0, signals)
        return series

    def _lines(self, watch: int, now: str, later: str) -> list[Line]:
        cells = [each for each in range(self._targets) if each != watch and self._is_pack]
        name = "its siblings" if watch < self._targets else "its cells"
        made = f"forecast, made {counted(self._forecaster.horizon, 'row')} before"
        return [
            *(Line(each, now, name, "sibling") for each in cells),
            Line(watch, later, made, "expected"),
            Line(watch, now, now if watch < self._targets else "median"),
        ]

    @property
    def plots(self) -> dict[str, Plot]:
        plots = {}
        for watch, name in enumerate(self._forecaster.names):
            scale, limits = self._scales[watch], self._limits[watch]
            plots[plot_key(watch)] = Plot(
                titled(name, scale.unit),
                self._lines(watch, "reading", "forecast"),
                "A forecast is drawn at the time that it is for, so a warning can come before it.",
                [Level(each, "limit") for each in scale.values(limits[:2]).tolist()],
                watch,
                scale.values([0, MAX_COUNT]).tolist(),
            )
            if self._is_cell(watch):
                step = 2.0**scale.exponent
                plots[plot_key(watch, "distance")] = Plot(
                    titled(f"{name}: distance from the pack's median", scale.unit),
                    self._lines(watch, "distance", "forecast distance"),
                    "A cell is also warned of within these limits, if its mean is out of place.",
                    [Level(each * step, "limit") for each in limits[2:] if abs(each) < MAX_COUNT],
                    watch,
                )
        if self._is_pack:
            *cells, name = self._forecaster.names
            plots[plot_key(self._targets, "distance")] = parting_plot(
                self._targets, name, self._scales[-1].unit, dict(enumerate(cells)), "distance"
            )
        return plots

    def of_watch(self, watch: int) -> list[str]:
        return [plot_key(watch), *[plot_key(watch, "distance")] * self._is_pack]

    def _telling(self, watch: int, row: int, limit: str) -> int:
        """A pack's limits are on its cells. As in the table, the nearest cell speaks for it."""
        if watch < self._targets or limit not in ("low", "high"):
            return watch
        cells = self._ends[row, :watch, 0] * (-1 if limit == "high" else 1)
        return int(np.nan_to_num(cells, nan=np.inf).argmin())

    def of_warning(self, watch: int, row: int, limit: str) -> list[str]:
        cell = plot_key(self._telling(watch, row, limit))
        return list(dict.fromkeys([cell, *self.of_watch(watch)]))

    def detail(self, watch: int, row: int, limit: str) -> str:
        """What the core had in the row in which it began to warn."""
        telling = self._telling(watch, row, limit)
        scale, (now, later) = self._scales[watch], self._ends[row, telling].tolist()
        if limit.endswith("the pack") and not self._is_cell(watch):
            return "it has split, and nothing shows which cells are wrong"
        if np.isnan(now):
            return "it has no reading that can be judged"
        values = {"reading {}": now}
        if limit.endswith("the pack"):
            values["the pack's median is {}"] = float(self._ends[row, -1, 0])
        elif limit in ("low", "high"):
            if not np.isnan(later):
                values[f"forecast {{}} in {counted(self._forecaster.horizon, 'row')}"] = later
            values["the limit is {}"] = float(scale.values(self._limits[watch][limit == "high"]))
        figures = amounts(list(values.values()), scale)
        parts = [phrase.format(figure) for phrase, figure in zip(values, figures, strict=True)]
        if telling != watch:
            parts.insert(0, f"its {limit}est cell is {self._forecaster.names[telling]}")
        return "; ".join(parts)
