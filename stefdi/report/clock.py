"""Which run each row belongs to, and when it was: on a plot's axis, and in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.runs import RunReader

LONGEST_NAME = 200
MARGIN_STRETCH = 3  # A margin of rows may last this many times as long as it would with no gaps.
_UNITS = (("d", 86_400), ("h", 3_600), ("min", 60), ("s", 1))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _duration(seconds: float) -> str:
    """In its two largest units."""
    if seconds < 60:
        return f"{seconds:.3g} s"
    at = next(at for at, (_, size) in enumerate(_UNITS) if seconds >= size)
    (large, size), (small, part) = _UNITS[at : at + 2]
    rest = int(seconds % size // part)
    return f"{int(seconds // size):,} {large}" + f" {rest} {small}" * bool(rest)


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
        self._period = width or source.period or 0
        self.starts = np.flatnonzero(np.diff(stream, prepend=-1))
        self.stops = np.append(self.starts[1:], len(stream))
        own = stream[self.starts].tolist()
        self._runs = [source.runs[each] for each in own]
        self._modules = [source.modules[each] for each in own]
        self._origins = [source.origins[each] for each in own]
        numbers: dict[Any, int] = {}
        self._families = [numbers.setdefault(run, len(numbers)) for run in self._runs]
        self.runs, self.has_modules = len(numbers), any(m is not None for m in self._modules)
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

    def lasted(self, first: int, last: int) -> str:
        """Such as `2 h 5 min, rows 10 to 760`."""
        if not self._is_timed[self.stream_of(first)]:
            return counted(last - first + 1, self.noun)
        numbers = f"{self.noun}s {self._number[first]:,} to {self._number[last]:,}"
        numbers = f"{self.noun} {self._number[first]:,}" if first == last else numbers
        seconds = self._seconds[last] - self._seconds[first] + self._width
        return f"{_duration(seconds)}, {numbers}" if seconds else numbers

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
        reach = max(MARGIN_STRETCH * margin * self._axis(stream)[2], (end - begin) / 2) or np.inf
        before, after = near.searchsorted(begin - reach), near.searchsorted(end + reach, "right")
        return float(near[before]), float(self.ends[start + after - 1])

    def _axis(self, stream: int) -> tuple[str, str, float]:
        """Its kind, its title, and the usual step along it."""
        origin = self._origins[stream]
        if not self._is_timed[stream]:
            return "number", self.noun, 1
        if origin is None:
            return "number", "time [s]", self._period
        return "date", "time, UTC" if origin.is_utc else "time", 1e3 * self._period

    def described(self, streams: Sequence[int]) -> dict[int, dict[str, Any]]:
        """What the page's script needs to know of these streams."""
        return {
            each: {
                "name": self.name(each),
                "family": self._families[each],
                "rows": (int(self.starts[each]), int(self.stops[each])),
                "span": self.span(int(self.starts[each]), int(self.stops[each]) - 1),
                **dict(zip(("axis", "axisTitle", "step"), self._axis(each), strict=True)),
            }
            for each in streams
        }
