"""Which run each row belongs to, and when it was: on a plot's axis, and in words."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from stefdi.report.words import counted, duration
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.columns.time_columns import EPOCH_SECONDS
from stefdi.telemetry.runs import RunReader
from stefdi.telemetry.time.timestamps import Origin

LONGEST_NAME = 200
MARGIN_STRETCH = 3  # A margin of rows may last this many times as long as it would with no gaps.
GAP_STEPS = 4  # There is a gap where more than this many usual steps pass with no row.
_SIMULATED_MODULE = re.compile(r"(.+)-module(\d+)")
_EPOCH_NOTE = (
    "The times are numbers of the size of seconds since 1970, so this page shows them as dates in "
    "UTC. The command's table has them in seconds."
)


def _runs_and_modules(source: RunReader) -> tuple[Sequence[Any], Sequence[Any]]:
    """The simulator writes modules that are not siblings as runs, with names like `0-module3`."""
    found = [match for run in source.runs if (match := _SIMULATED_MODULE.fullmatch(str(run)))]
    if len(found) < len(source.runs) or any(each is not None for each in source.modules):
        return source.runs, source.modules
    return [each[1] for each in found], [each[2] for each in found]


class Clock:
    """Rows count through all streams. A stream is a run, or one module of a run.

    `stream`, `seconds` and `number` are each row's own. `noun` is what a row is called, and each
    lasts for `width` seconds.
    """

    def __init__(
        self,
        source: RunReader,
        stream: Integers,
        seconds: Floats,
        number: Integers,
        noun: str = "row",
        width: float = 0,
    ) -> None:
        self.noun, self._seconds, self._number, self._width = noun, seconds, number, width
        self.starts = np.flatnonzero(np.diff(stream, prepend=-1))
        self.stops = np.append(self.starts[1:], len(stream))
        own = stream[self.starts].tolist()
        self._runs, self._modules = (
            [names[at] for at in own] for names in _runs_and_modules(source)
        )
        self.left_out = len(source.runs) - len(own)  # streams that are too short to have a row
        self._origins = [source.origins[each] for each in own]
        self.notes: list[str] = []
        low, high = EPOCH_SECONDS
        if not any(self._origins) and ((low < seconds) & (seconds < high)).all():
            self._origins, self.notes = [Origin(0, True)] * len(own), [_EPOCH_NOTE]
        numbers: dict[Any, int] = {}
        self._families = [numbers.setdefault(run, len(numbers)) for run in self._runs]
        self.runs, self.has_modules = len(numbers), any(m is not None for m in self._modules)
        self.unit = "module" if self.has_modules else "run"  # what a stream is called
        # A time that restarts cannot be an axis.
        is_unfit = np.isnan(seconds) | (np.diff(seconds, prepend=0) < 0)
        is_unfit[self.starts] = np.isnan(seconds[self.starts])
        self._is_timed = ~np.logical_or.reduceat(is_unfit, self.starts)
        self._is_dated = self._is_timed & [each is not None for each in self._origins]
        self._are_all_dated = bool(self._is_dated.all())
        zero = np.array([each.nanoseconds / 1e6 if each else 0 for each in self._origins])
        sizes = self.stops - self.starts
        timed = np.where(
            np.repeat(self._is_dated, sizes), np.repeat(zero, sizes) + 1e3 * seconds, seconds
        )
        # A row's place on the axis is in milliseconds since 1970, in seconds, or its number.
        self.begins = np.where(np.repeat(self._is_timed, sizes), timed, number)
        widths = np.where(self._is_dated, 1e3 * width, width)
        widths = np.where(self._is_timed, widths, noun != "row")
        self.ends = self.begins + np.repeat(widths, sizes)
        self._steps = self._usual_steps(width or source.period or 0)
        # These are the rows that follow a gap, with the widest gap first.
        idle = self.begins - np.roll(self.ends, 1)
        idle[self.starts] = 0
        after = np.flatnonzero(idle > np.repeat(GAP_STEPS * self._steps, sizes))
        self.gaps = after[np.argsort(-idle[after], kind="stable")]
        # These streams have a gap between their own last row and that of their run.
        ends = pd.Series(self.ends[self.stops - 1])
        latest = ends.groupby([np.array(self._families), self._is_timed]).transform("max")
        self.stops_early = (latest - ends).to_numpy() > GAP_STEPS * self._steps

    def _usual_steps(self, period: float) -> Floats:
        """Along each stream's axis. A file need not have the `period` of its model."""
        stated = np.where(self._is_timed, np.where(self._is_dated, 1e3, 1) * period, 1)
        if self._width:
            return stated
        steps = np.diff(self.begins, prepend=0)
        steps[self.starts] = 0
        stream = np.repeat(np.arange(len(self.starts)), self.stops - self.starts)
        forward = pd.Series(steps).where(steps > 0).groupby(stream)
        found = forward.quantile(0.5, interpolation="lower").to_numpy()
        return np.where(np.isnan(found), stated, found)

    def __len__(self) -> int:
        return len(self.begins)

    @property
    def size(self) -> str:
        return counted(len(self), self.noun)

    def stream_of(self, row: int) -> int:
        return int(self.starts.searchsorted(row, side="right")) - 1

    def last_of(self, row: int) -> int:
        """The last row of the same stream."""
        return int(self.stops[self.stream_of(row)]) - 1

    @property
    def extent(self) -> str:
        """Such as `8 modules`, or `3 runs`."""
        runs = counted(self.runs, "run")
        if not self.has_modules:
            return runs
        return counted(len(self.starts), "module") + f" in {runs}" * (self.runs > 1)

    @property
    def bounds(self) -> tuple[str, str] | None:
        """When the first and the last row were, if all streams share one time."""
        if not (self._are_all_dated or (self.runs == 1 and self._is_timed.all())):
            return None
        return self.when(int(self.begins.argmin())), self.when(int(self.begins.argmax()))

    def name(self, stream: int) -> str:
        run, module = (str(each[stream])[-LONGEST_NAME:] for each in (self._runs, self._modules))
        if self._modules[stream] is None:
            return f"run {run}"
        return f"module {module}" + f" of run {run}" * (self.runs > 1)

    def place(self, row: int) -> str:
        """The name of the row's stream, or nothing if there is no other."""
        return self.name(self.stream_of(row)) if len(self.starts) > 1 else ""

    def when(self, row: int) -> str:
        origin, seconds = self._origins[self.stream_of(row)], self._seconds[row : row + 1]
        if np.isnan(seconds[0]):
            return f"{self.noun} {self._number[row]:,}"
        if origin is None:
            return f"{seconds[0]:,.6f}".rstrip("0").rstrip(".") + " s"
        return str(origin.stamps(seconds)[0]).replace("T", " ").replace("Z", " UTC")

    def moment(self, row: int) -> Markup:
        """For a headline, such as `12.5 s in module 3`. The time is never broken across lines."""
        place = self.place(row)
        return Markup("<time>{}</time>{}").format(self.when(row), f" in {place}" * bool(place))

    def lasted(self, first: int, last: int) -> str:
        """Such as `2 h 5 min, rows 10 to 760`."""
        if not self._is_timed[self.stream_of(first)]:
            return counted(last - first + 1, self.noun)
        numbers = f"{self.noun}s {self._number[first]:,} to {self._number[last]:,}"
        numbers = f"{self.noun} {self._number[first]:,}" if first == last else numbers
        seconds = self._seconds[last] - self._seconds[first] + self._width
        return f"{duration(seconds)}, {numbers}" if seconds else numbers

    def order(self, row: int) -> tuple[int, float]:
        """A key that sorts rows by time. Runs with no dates keep the order of the file."""
        family = 0 if self._are_all_dated else self._families[self.stream_of(row)]
        return family, float(self.begins[row])

    def span(self, first: int, last: int, margin: int = 0) -> tuple[float, float]:
        """The part of the axis for these rows, and for a `margin` of rows on each side.

        A margin stops at a gap that would leave little of the plot for the rows themselves.
        """
        stream = self.stream_of(first)
        start = max(first - margin, int(self.starts[stream]))
        near = self.begins[start : min(last + margin + 1, int(self.stops[stream]))]
        begin, end = self.begins[first], self.begins[last]
        reach = max(MARGIN_STRETCH * margin * self._steps[stream], (end - begin) / 2) or np.inf
        before, after = near.searchsorted(begin - reach), near.searchsorted(end + reach, "right")
        return float(near[before]), float(self.ends[start + after - 1])

    def _axis(self, stream: int) -> tuple[str, str]:
        """Its kind and its title."""
        origin = self._origins[stream]
        if not self._is_timed[stream]:
            return "number", self.noun
        if origin is None:
            return "number", "time [s]"
        if origin.setbacks:
            return "date", "time, not set back when summer time ends"
        return "date", "time, UTC" if origin.is_utc else "time"

    def described(self, streams: Sequence[int]) -> dict[int, dict[str, Any]]:
        """What the page's script needs to know of these streams."""
        return {
            each: {
                "name": self.name(each),
                "family": self._families[each],
                "rows": (int(self.starts[each]), int(self.stops[each])),
                "span": self.span(int(self.starts[each]), int(self.stops[each]) - 1),
                "step": float(self._steps[each]),
                "gap": float(GAP_STEPS * self._steps[each]),
                **dict(zip(("axis", "axisTitle"), self._axis(each), strict=True)),
            }
            for each in streams
        }
