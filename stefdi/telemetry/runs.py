"""From sources to the rows of each run, a piece at a time, with their times checked."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stefdi.errors import StefdiError, require
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.selection import Columns, Signals
from stefdi.telemetry.sources import Source
from stefdi.telemetry.table import Chunk, Notes, ReadOptions, Text
from stefdi.telemetry.times import Clock, Origin
from stefdi.telemetry.windows import NO_LABEL, RATE_TOLERANCE, Floats, Integers, Run

LONE_RUN = "0"
STEPS_FOR_A_RATE = 3
MAX_LOADED_VALUES = 1_000_000_000
Chosen = tuple[Sequence[str] | None, Sequence[str] | None]  # channels and conditions, by name


def usual_step(steps: Floats) -> float:
    """The sample period, unmoved by gaps and averaged over jitter; 0 if most times repeat."""
    steps = steps[:10_000]
    forward = steps[steps > 0]
    # Up to half may be rows written twice.
    if 2.2 * len(forward) < len(steps):
        return 0.0
    middle = np.quantile(forward, 0.5, method="lower")
    return float(f"{forward[np.abs(forward - middle) <= middle * 0.45].mean():.6g}")


def _rate(period: float) -> str:
    return f"every {period:.6g} s ({1 / period:.6g} Hz)"


class Piece(NamedTuple):
    """Some rows of one run."""

    run: Run
    rows: Floats  # values x rows: the channels, the conditions, the label's number, and a spare
    times: Floats | None  # in seconds
    steps: Floats | None  # seconds since the run's row before; 0 for its first
    places: Integers  # the rows' numbers in their table
    ends_chunk: bool


class RunReader:
    """`runs`, `labels` and `notes` fill in as it reads.

    With no `signals` or `period`, the first table sets them, and the others must agree.
    """

    any_rate = False  # whether rows at another rate, or at none, get a note and not a refusal

    def __init__(
        self,
        sources: Iterable[Source],
        options: ReadOptions,
        notes: Notes,
        *,
        signals: Signals | None = None,
        period: float | None = None,
        chosen: Chosen = (None, None),
        progress: Progress = silent,
    ) -> None:
        self._sources, self._options, self._chosen = sources, options, chosen
        self._progress = progress
        self._period_owner = "the model was trained" if period else "earlier rows are sampled"
        self.notes, self.signals, self.period = notes, signals, period
        # An entry for each module of each run, so the run's name repeats for siblings.
        self.runs: list[Any] = []
        self.modules: list[Any] = []  # None with no `module` column
        self.groups: list[Any] = []  # None with no `group` column
        self.first_times: list[float | None] = []  # in seconds, on a clock that siblings share
        self.origins: list[Origin | None] = []  # of that clock, if the file has dates
        self.labels: dict[Hashable, int] = {}
        self.locations: dict[Hashable, Any] = {}  # by label: the first that is given
        self.has_labels = False
        self.rows = 0

    def _label_numbers(self, column: Text) -> Floats:
        numbers = [self.labels.setdefault(value, len(self.labels)) for value in column.values]
        return np.array([*numbers, NO_LABEL], float)[column.codes]

    def _note_locations(self, labels: Text, places: Text) -> None:
        rows = np.flatnonzero((labels.codes >= 0) & (places.codes >= 0))
        for row in rows[np.unique(labels.codes[rows], return_index=True)[1]]:
            self.locations.setdefault(
                labels.values[labels.codes[row]], places.values[places.codes[row]]
            )

    def _steps(self, run: Run, times: Floats, places: Integers, file: str) -> Floats:
        """The seconds before each row. `places` are the rows' numbers, for messages."""
        is_new = run.last_time is None
        steps = np.diff(times, prepend=times[0] if run.last_time is None else run.last_time)
        run.last_time = float(times[-1])
        if not steps.min() >= 0:
            at = int(np.argmin(steps >= 0))
            require(
                np.isfinite(steps[at]),
                f"{file}, data row {places[at] + 1}: the time is missing. Mend the row, or give "
                "--ignore-time.",
            )
            what = f"goes back by {-steps[at]:.6g} s"
            raise StefdiError(
                f"{file}, data row {places[at] + 1}: the time {what}. Sort the rows by time, mark "
                "separate recordings with a `run` column, or give --ignore-time."
            )
        if is_new and len(steps) > STEPS_FOR_A_RATE:
            self._check_rate(usual_step(steps[1:]), file, int(places[0]))
        return steps

    def _check_rate(self, found: float, file: str, first_row: int) -> None:
        if self.any_rate:
            self.period = self.period or found or None
            if not found:
                self.notes.add(f"{file}: most times repeat. Rows were taken in their order.")
            elif self.period and abs(found / self.period - 1) > RATE_TOLERANCE:
                self.notes.add(
                    f"{file} has a sample rate of {_rate(found)}, but {self._period_owner} "
                    f"{_rate(self.period)}."
                )
            return
        require(
            found > 0,
            f"{file}, from data row {first_row + 1}: most times repeat, so they cannot place the "
            "samples. If several recordings are interleaved, name their column with --column "
            "run=COLUMN. If the clock is just too coarse, give --ignore-time.",
        )
        self.period = self.period or found
        if abs(found / self.period - 1) > RATE_TOLERANCE:
            raise StefdiError(
                f"{file}, from data row {first_row + 1}, has a sample rate of {_rate(found)}, but "
                f"{self._period_owner} {_rate(self.period)}. Resample it, or if the times are not "
                "in seconds give their unit, as in --unit time=ms."
            )

    def as_written(self, runs: Integers, seconds: Floats) -> NDArray[Any]:
        """Times of these runs: in ISO 8601 where the file has timestamps, otherwise seconds."""
        if not any(self.origins):
            return seconds
        written = seconds.astype(object)
        for origin in filter(None, set(self.origins)):
            own = np.array([each == origin for each in self.origins])[runs]
            written[own] = origin.stamps(seconds[own])
        return written

    def _times(self, columns: Columns, chunk: Chunk, clock: Clock) -> Floats | None:
        if not columns.times:
            return None
        stamps = columns.stamps(chunk)
        if isinstance(stamps, np.ndarray):
            return np.where(np.isinf(stamps), np.nan, stamps * columns.seconds_a_unit())
        return clock.seconds(stamps)

    def _pieces(self, source: Source) -> Iterator[Piece]:
        table = source.table
        asked = [name for names in self._chosen for name in names or ()]
        if self.signals:
            asked = [str(each) for each in (*self.signals.channels, *self.signals.conditions)]
        columns = Columns(table, self._options, asked)
        if self.signals is None:
            self.signals = columns.signals(*self._chosen, self.notes)
        wanted = [*self.signals.channels, *self.signals.conditions]
        recipes = [columns.recipe(header, self.signals) for header in wanted]
        keys = {"run": columns.run, "module": columns.module, "group": columns.group}
        names = [at for at in (*keys.values(), columns.label, columns.location) if at is not None]
        self.has_labels |= columns.label is not None or source.label is not None
        clock = Clock(table.name, self._options.date_order, self.notes)
        runs: dict[Hashable, Run] = {}
        first_row = 0

        read = columns.wanted(recipes, names)
        for chunk in table.read(read):
            count = len(chunk[read.numbers[0]])
            if count == 0:
                continue
            rows = np.empty((len(recipes) + 2, count))
            for row, recipe in zip(rows, recipes, strict=False):
                row[:] = recipe.values(chunk, count)
            label = Text(
                np.zeros(1, int) - (source.label is None), [source.label] * bool(source.label)
            )
            rows[-2] = self._label_numbers(label if columns.label is None else chunk[columns.label])
            if columns.location is not None and columns.label is not None:
                self._note_locations(chunk[columns.label], chunk[columns.location])
            times = self._times(columns, chunk, clock)
            places = np.arange(first_row, first_row + count)
            named = {role: chunk[at] for role, at in keys.items() if at is not None}
            for key, own in split_rows(named, count, table.name, first_row):
                when = None if times is None else times[own]
                if key not in runs:
                    runs[key] = Run(len(self.runs))
                    given = dict(zip(named, key, strict=True))
                    self.runs.append(_run_name(source.run, given.get("run")))
                    self.modules.append(given.get("module"))
                    self.groups.append(given.get("group"))
                    self.first_times.append(None if when is None else float(when[0]))
                    self.origins.append(clock.origin)
                run = runs[key]
                steps = None if when is None else self._steps(run, when, places[own], table.name)
                is_last = places[own][-1] == places[-1]
                yield Piece(run, rows[:, own], when, steps, places[own], is_last)
            first_row += count
            self.rows += count
            self._progress(f"Read {self.rows:,} rows", None)


def split_rows(
    named: dict[str, Text], rows: int, file: str, first_row: int
) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Each combination of names in these columns, by role, and the rows that have it."""
    if not named:
        yield (), slice(0, rows)
        return
    codes = None
    for role, names in named.items():
        if role != "group" and names.codes.min() < 0:
            row = first_row + int(names.codes.argmin()) + 1
            raise StefdiError(f"{file}, data row {row}: the {role} is missing.")
        # Padding can make two codes of one name.
        first_code = {name: code for code, name in reversed(list(enumerate(names.values)))}
        own = np.array([*(first_code[name] for name in names.values), len(names.values)])
        own = own[names.codes]
        codes = own if codes is None else pd.factorize(codes * (len(names.values) + 1) + own)[0]
    assert codes is not None

    def key(row: int) -> tuple[Any, ...]:
        return tuple(
            names.values[names.codes[row]] if names.codes[row] >= 0 else None
            for names in named.values()
        )

    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    if len(starts) == len(np.unique(codes[starts])):
        for start, end in pairwise([*starts.tolist(), rows]):
            yield key(start), slice(start, end)
        return
    order = np.argsort(codes, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
    for part in sorted(parts, key=lambda part: part[0]):
        yield key(part[0]), part


def _run_name(source: str, own: Any) -> Any:
    if own is None:
        return source or LONE_RUN
    return f"{source}/{own}" if source else own
