"""From sources to the rows of each run, a piece at a time, with their times checked."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from shlex import quote
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.errors import StefdiError, require
from stefdi.support.arrays import Floats, Integers
from stefdi.support.progress import Progress, silent
from stefdi.telemetry import precedent
from stefdi.telemetry.columns.account import Column, account, columns_of, rate_text, time_text
from stefdi.telemetry.columns.by_name import Recipe, Signals
from stefdi.telemetry.columns.roles import Roles
from stefdi.telemetry.columns.sentinels import Sentinels
from stefdi.telemetry.columns.states import FLAG, Vocabulary
from stefdi.telemetry.reshaping.blocks import (
    Block,
    Sparse,
    blocks_of,
    rows_by_code,
    series_codes,
)
from stefdi.telemetry.reshaping.long_tables import widened
from stefdi.telemetry.reshaping.merging import Arranger, written_key
from stefdi.telemetry.reshaping.sparse import on_own_clocks
from stefdi.telemetry.sources import Source
from stefdi.telemetry.tables.headers import Header, listed
from stefdi.telemetry.tables.table import (
    RATE_TOLERANCE,
    Notes,
    ReadOptions,
    Table,
    Text,
    is_written,
)
from stefdi.telemetry.tables.units import words_of
from stefdi.telemetry.time.alignment import is_uneven, round_step, usual_step
from stefdi.telemetry.time.conventions import SCALES
from stefdi.telemetry.time.summer_time import advice_on_an_hour
from stefdi.telemetry.time.timestamps import Clock, Origin
from stefdi.telemetry.windows import NO_LABEL, Run

LONE_RUN = "0"
STEPS_FOR_A_RATE = 3
MAX_LOADED_VALUES = 1_000_000_000
Chosen = tuple[Sequence[str] | None, Sequence[str] | None]  # channels and conditions, by name


class Piece(NamedTuple):
    """Some rows of one run."""

    run: Run
    rows: Floats  # values x rows: the channels, the conditions, the label's number, and a spare
    is_marked: NDArray[np.bool_]  # as an anomaly, in a column such as `is_anomaly`
    times: Floats | None  # in seconds
    steps: Floats | None  # seconds since the run's row before; 0 for its first
    places: Integers  # the rows' numbers in their table
    ends_chunk: bool


class RunReader:
    """`runs`, `labels` and `notes` fill in as it reads.

    With no `signals` or `period`, the first table sets them, and the others must agree.
    """

    any_rate = False  # whether rows at another rate, or at none, get a note and not a refusal
    gives_account = True  # whether the notes start with one, if it chose the channels
    for_monitor = False  # whether flags and modes of text are channels
    holds_slow_channels = True  # whether one that only some rows have keeps its value in the rest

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
        # Where each run's clock begins, if the file has dates.
        self.origins: list[Origin | None] = []
        self.undated_starts: list[float] = []  # where it begins, if the file has only times of day
        self.labels: dict[Hashable, int] = {}
        self.locations: dict[Hashable, Any] = {}  # by label: the first that is given
        self.has_labels = False
        self.marks: dict[str, None] = {}  # the names of the columns that mark anomalies
        self.has_uneven_steps = False  # a note then says so
        self.rows = 0
        self.time: str | None = None  # what gave the first table's times
        self.columns: list[Column] = []  # the first table's columns
        self._chooses = signals is None
        self._has_made_rows = False  # whether the last rows were made at `period` from held values
        self._held: list[str] = []  # the last table's columns that are written on change

    def _label_numbers(self, column: Text) -> Floats:
        numbers = [self.labels.setdefault(value, len(self.labels)) for value in column.values]
        return np.array([*numbers, NO_LABEL], float)[column.codes]

    def _note_locations(self, labels: Text, places: Text) -> None:
        rows = np.flatnonzero((labels.codes >= 0) & (places.codes >= 0))
        for row in rows[np.unique(labels.codes[rows], return_index=True)[1]]:
            self.locations.setdefault(
                labels.values[labels.codes[row]], places.values[places.codes[row]]
            )

    def _steps(self, run: Run, times: Floats, places: Integers, roles: Roles) -> Floats:
        """The seconds before each row. `places` are the rows' numbers, for messages."""
        file, is_new = roles.table.name, run.last_time is None
        steps = np.diff(times, prepend=times[0] if run.last_time is None else run.last_time)
        run.last_time = float(times[-1])
        if not steps.min() >= 0:
            at = int(np.argmin(steps >= 0))
            require(
                np.isfinite(steps[at]),
                f"{file}, data row {places[at] + 1}: the time is missing. Mend the row, or give "
                "--ignore-time.",
            )
            if not (roles.timing and roles.timing.is_guess and roles.splitter is None):
                raise StefdiError(
                    f"{file}, data row {places[at] + 1}: the time goes back by {-steps[at]:.6g} s. "
                    + _advice_on_order(roles, steps, at)
                )
            self.notes.add(f"{file}: {time_text(roles)!r} restarts, which was taken as a gap.")
            steps[steps < 0] = 2 * (self.period or usual_step(np.abs(steps)))
        if is_new and len(steps) > STEPS_FOR_A_RATE and not self._has_made_rows:
            self._check_rate(steps[1:], roles, int(places[0]))
        return steps

    def _check_rate(self, steps: Floats, roles: Roles, first_row: int) -> None:
        file, found = roles.table.name, usual_step(steps)
        if not found:
            require(
                self.any_rate,
                f"{file}, from data row {first_row + 1}: most times repeat, so they cannot place "
                "the samples. "
                + (
                    _advice_on_series(roles)
                    or "If the clock is just too coarse, give --ignore-time."
                ),
            )
            self.notes.add(f"{file}: most times repeat. Rows were taken in their order.")
            return
        wanted, self.period = self.period, self.period or found
        is_off = abs(found / self.period - 1) > RATE_TOLERANCE
        if is_uneven(steps, found):
            low, high = np.quantile(steps[steps > 0], [0.05, 0.95])
            varies = (
                f"{file}: the step in time varies, mostly from {low:.3g} to {high:.3g} s. To "
                f"interpolate to an even one, give --resample {wanted or round_step(steps):.6g}."
            )
            require(self.any_rate or not is_off, varies)
            if not self.has_uneven_steps:
                self.notes.add(varies)
            self.has_uneven_steps = True
        elif is_off:
            differs = (
                f"has a sample rate of {rate_text(found)}, but {self._period_owner} "
                f"{rate_text(self.period)}."
            )
            require(
                self.any_rate,
                f"{file}, from data row {first_row + 1}, {differs} "
                + _advice_on_rate(roles, found, self.period),
            )
            self.notes.add(f"{file} {differs}")

    def as_written(self, runs: Integers, seconds: Floats) -> NDArray[Any]:
        """Times of these runs: in ISO 8601 where the file has timestamps, otherwise seconds."""
        if not any(self.origins):
            return seconds
        written = seconds.astype(object)
        present = {run: self.origins[run] for run in np.unique(runs).tolist()}
        for origin in filter(None, set(present.values())):
            own = np.isin(runs, [run for run, each in present.items() if each == origin])
            written[own] = origin.stamps(seconds[own])
        return written

    def _roles(self, table: Table) -> tuple[Roles, Roles, Clock]:
        """The roles in the table as it is written, those after any reshaping, and its clock."""
        asked = [name for names in self._chosen for name in names or ()]
        if self.signals:
            asked = [str(each) for each in (*self.signals.channels, *self.signals.conditions)]
        options, carried = precedent.for_table(table, self._options)
        first = roles = Roles(table, options, asked, self.period, self.for_monitor)
        if roles.timing and roles.timing.remark and roles.times:
            self.notes.add(roles.timing.remark)
        clock = Clock(table.name, options.date_order, self.notes, options.precedent)
        if wide := widened(roles, clock, self.notes) or on_own_clocks(roles, clock, self.notes):
            options = roles.unmet_options()
            options = replace(options, precedent=replace(options.precedent, clock=None))
            roles = Roles(wide, options, asked, self.period, self.for_monitor)
        unmet = roles.unmet_options()
        for kind in ("columns", "units"):
            if getattr(unmet, kind).keys() - carried[kind].keys():
                roles.require_options_met()
            carried[kind] = {
                k: v for k, v in carried[kind].items() if k not in getattr(unmet, kind)
            }
        if period := precedent.resampling(roles, self._options.precedent):
            roles.options, carried["resample"] = replace(roles.options, resample=period), period
        precedent.note_carried(table.name, carried, self.notes)
        roles.note_repeats(self.notes)
        if roles.timebase:
            self.notes.add(
                f"There is no time, so the rate stated in the file was taken: "
                f"{rate_text(roles.timebase.period)}. If that is wrong, give --ignore-time."
            )
        return first, roles, clock

    def _recipe(self, roles: Roles, header: Header, signals: Signals) -> Recipe:
        # Text that the user did not ask for is no reason to refuse a table that lacks it.
        is_offered = self._chooses and not self._chosen[0] and header.name in signals.states
        if is_offered and roles.find(header.name) is None:
            return Recipe((), 0, np.nan)
        return roles.recipe(header, signals)

    def _recipes(self, roles: Roles) -> list[Recipe]:
        """How to make each channel, then each condition. The first table may choose them."""
        if self.signals is None:
            self.signals = roles.signals(*self._chosen, self.notes)
        wanted = [*self.signals.channels, *self.signals.conditions]
        recipes = [self._recipe(roles, header, self.signals) for header in wanted]
        for header, recipe in zip(wanted, recipes, strict=True):
            if np.isnan(recipe.shift) and self.signals.siblings_suffice:
                self.notes.add(
                    f"{roles.table.name} has no column {header.name!r}, so siblings stand in for "
                    "that sensor."
                )
        if self.time is None:
            self.time, self.columns = time_text(roles), columns_of(roles, self.signals, recipes)
        elif self._chooses and not self._chosen[0]:
            known = {column.name for column in self.columns}
            used = {at for recipe in recipes for at in recipe.columns}
            others = [roles.headers[at].name for at in roles.unused("number") if at not in used]
            if others := [name for name in others if name not in known]:
                self.notes.add(f"Left out what the first table does not have: {listed(others)}.")
        return recipes

    def _blocks(
        self, roles: Roles, recipes: Sequence[Recipe], clock: Clock, is_change_log: bool
    ) -> Iterator[Block]:
        assert self.signals is not None
        options = roles.options
        known = options.precedent.options.get("missing", ()) if options.missing is None else ()
        fillers = Sentinels(known, warns=False)
        # A monitor's trainer judges far values itself, and says what it made of them.
        sentinels = Sentinels(options.missing, warns=self._chooses and not self.for_monitor)
        used = [
            [at for recipe in some for at in recipe.columns]
            for some in (recipes[: len(self.signals.channels)], recipes)
        ]

        states = {at: recipe.states for recipe in recipes if recipe.states for at in recipe.columns}

        def numbers(at: int, column: Any) -> Floats:
            if at in states:
                return states[at].codes(column, options.missing_words)
            name = roles.headers[at].name
            return sentinels.clean(name, fillers.clean(name, column))

        def cleaned(block: Block) -> Block:
            for at in set(used[1]):
                own = block.chunk[at]
                if isinstance(own, Sparse):
                    block.chunk[at] = own._replace(values=numbers(at, own.values))
                else:
                    block.chunk[at] = numbers(at, own)
                    if arranger.may_hold and at not in states:
                        block.chunk[written_key(at)] = is_written(own)
            return block

        blocks = map(cleaned, blocks_of(roles, roles.wanted(recipes, roles.names), clock))
        slow = used[1][len(used[0]) :]
        arranger = Arranger(
            roles, used[0], slow, self.notes, states, self.period, self.any_rate, is_change_log
        )
        for block in arranger.arranged(blocks, clock, self.holds_slow_channels):
            self._has_made_rows = arranger.has_made_rows
            self.period = self.period or arranger.period
            yield block
        # If --hold overruled the evidence, the model keeps just the option, and always holds.
        self._held = [] if arranger.defies_evidence else arranger.held
        for each in (fillers, sentinels):
            each.report(roles.table.name, self.notes)
        for at, vocabulary in states.items():
            if vocabulary.unknown:
                self.notes.add(
                    f"{roles.headers[at].name!r} has words that the model does not know, which "
                    f"were given the code {len(vocabulary.words)}: {listed([*vocabulary.unknown])}."
                )

    def _pieces(self, source: Source) -> Iterator[Piece]:
        is_first = self.time is None
        written, roles, dates = self._roles(source.table)
        recipes = self._recipes(roles)
        self.has_labels |= roles.label is not None or source.label is not None
        clock = dates if roles is written else Clock(source.table.name, None, self.notes)
        clock.setbacks, stated = dates.setbacks, roles.timebase
        # A long table whose times are called `last_changed` says how it is written.
        is_change_log = roles is not written and "changed" in words_of(time_text(written))
        runs: dict[Hashable, Run] = {}
        first_row = 0
        marks = [Recipe((at,), states=Vocabulary(FLAG)) for at in roles.marks]
        self.marks |= dict.fromkeys(roles.headers[at].name for at in roles.marks)
        for chunk, times, count in self._blocks(roles, [*recipes, *marks], clock, is_change_log):
            # Later rows may show that the first date had its day and month the other way.
            origin, before = clock.origin, self.origins[-1] if runs else None
            if origin and before and origin.nanoseconds != before.nanoseconds:
                self.origins[-len(runs) :] = [origin] * len(runs)
            is_marked = np.zeros(count, bool)
            for mark in marks:
                is_marked |= mark.values(chunk, count) > 0
            rows = np.empty((len(recipes) + 2, count))
            for row, recipe in zip(rows, recipes, strict=False):
                row[:] = recipe.values(chunk, count)
            label = Text(
                np.zeros(1, int) - (source.label is None), [source.label] * bool(source.label)
            )
            rows[-2] = self._label_numbers(label if roles.label is None else chunk[roles.label])
            if roles.location is not None and roles.label is not None:
                self._note_locations(chunk[roles.label], chunk[roles.location])
            places = np.arange(first_row, first_row + count)
            named = {role: chunk[at] for role, at in roles.keys.items()}
            for key, own in _split_rows(named, count, source.table.name, first_row):
                when, run = None if times is None else times[own], runs.get(key)
                if when is None and stated:
                    first = stated.start if run is None else (run.last_time or 0) + stated.period
                    when = first + stated.period * np.arange(len(places[own]))
                if run is None:
                    run = runs[key] = Run(len(self.runs))
                    given = dict(zip(named, key, strict=True))
                    self.runs.append(_run_name(source.run, given.get("run")))
                    self.modules.append(given.get("module"))
                    self.groups.append(given.get("group"))
                    self.first_times.append(None if when is None else float(when[0]))
                    self.origins.append(origin)
                    self.undated_starts.append(dates.undated_start)
                self.origins[run.number] = origin  # which may have gained an end of summer time
                steps = None if when is None else self._steps(run, when, places[own], roles)
                is_last = places[own][-1] == places[-1]
                yield Piece(run, rows[:, own], is_marked[own], when, steps, places[own], is_last)
            first_row += count
            self.rows += count
            self._progress(f"Read {self.rows:,} rows", None)
        if is_first and self._options.on_read:
            self._options.on_read(precedent.record(written, roles, dates.date_order, self._held))
        if (
            is_first
            and self.signals
            and ((self._chooses and self.gives_account) or self._options.explain)
        ):
            self.notes.lead_with(account(roles, self.signals, self.columns, self.period))


def _split_rows(
    named: dict[str, Text], rows: int, file: str, first_row: int
) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Each combination of names in these columns, by role, and the rows that have it."""
    if not named:
        yield (), slice(0, rows)
        return
    for role, names in named.items():
        if role != "group" and names.codes.min() < 0:
            row = first_row + int(names.codes.argmin()) + 1
            raise StefdiError(f"{file}, data row {row}: the {role} is missing.")
    for own in rows_by_code(series_codes(named.values(), rows)):
        row = own.start if isinstance(own, slice) else own[0]
        codes = ((names, int(names.codes[row])) for names in named.values())
        yield tuple(names.values[code] if code >= 0 else None for names, code in codes), own


def _advice_on_series(roles: Roles) -> str:
    if roles.splitter is None:
        return ""
    name = roles.headers[roles.splitter].name
    advice = f"Each {name!r} has times of its own, so give {roles.advice_to_split(roles.splitter)}."
    if len(set(roles.measured()) - {roles.splitter}) == 1:
        advice += f" Or if they are channels, give --column {quote(f'parameter={name}')}."
    return advice


def _advice_on_order(roles: Roles, steps: Floats, at: int) -> str:
    """The step `at` goes back."""
    if advice := _advice_on_series(roles) or advice_on_an_hour(steps, at):
        return advice
    steps = steps[at:]
    advice = "Sort the rows by time, or mark separate recordings with a `run` column"
    if texts := [roles.headers[at].name for at in roles.unused("text")]:
        advice += f". If one of {listed(texts)} does that, name it with --column run=COLUMN."
        if len(roles.measured()) == 1:
            advice += " If it names channels, give --column parameter=COLUMN."
        return advice
    if any(roles.headers[at].name for at in roles.unused("empty")):
        return f"{advice}."  # the rows that start again may be another column's
    if len(steps) > 20 and np.mean(steps < 0) < 0.05 and steps[:10].sum() < 0:
        return f"{advice}. If the clock was only reset, give --ignore-time."
    return f"{advice}."


def _advice_on_rate(roles: Roles, found: float, wanted: float) -> str:
    if roles.timebase:
        return f"Resample it with --resample {wanted:.6g}, or give --ignore-time if it is not so."
    if roles.timing and roles.timing.form == "numbers":
        for unit, scale in (SCALES | {"min": 60, "h": 3600, "d": 86400}).items():
            if abs(found / roles.timing.scale * scale / wanted - 1) <= RATE_TOLERANCE:
                return f"If its times are in {unit}, give --unit time={unit}."
    if found > wanted:
        return "Resampling cannot add what is missing, so train a model at this rate."
    return f"Resample it with --resample {wanted:.6g}, or train a model at this rate."


def _run_name(source: str, own: Any) -> Any:
    if own is None:
        return source or LONE_RUN
    return f"{source}/{own}" if source else own
