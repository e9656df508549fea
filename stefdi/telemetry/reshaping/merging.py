"""Rearranging a table into a row for each instant: reversed, merged, held or resampled."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from shlex import quote
from typing import Any

import numpy as np

from stefdi.errors import StefdiError, require
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.columns.roles import Roles
from stefdi.telemetry.reshaping.blocks import (
    Block,
    Sparse,
    first_rows_of,
    is_newest_first,
    ordinals,
    require_size,
    rows_by_code,
    series_codes,
    taken,
    whole,
)
from stefdi.telemetry.reshaping.on_change import Moves, is_unbroken, lifetimes
from stefdi.telemetry.tables.first_rows import MIN_JUDGED_STEPS, evenness, share
from stefdi.telemetry.tables.headers import listed, matching
from stefdi.telemetry.tables.table import DATA_FRAME, Chunk, Notes, Text
from stefdi.telemetry.time import alignment
from stefdi.telemetry.time.summer_time import SummerTime, advice_on_an_hour
from stefdi.telemetry.time.timestamps import Clock


def is_sparse(columns: Roles, channels: Sequence[int]) -> bool:
    """Whether the first rows' empty cells are other packets' rows, rather than lost samples."""
    table, seconds = columns.table, columns.first_seconds
    if table.is_sparse:
        return True
    filled = [~np.isnan(table.sample(at)) for at in channels if table.kinds[at] == "number"]
    filled = [own for own in filled if own.sum() > 4]
    if all(own.all() for own in filled):
        return False
    for own in filled:
        earlier, later = columns.head.pairs(own)
        every = columns.head.pairs(np.ones(len(own), bool))
        before = np.zeros(len(own), np.int64)
        before[every[1]] = every[0]
        skips = before[later] != earlier
        if share(skips) > 0.5 and share(np.logical_and.reduce(filled)) < 0.05:
            return True
        if seconds is not None and columns.times and skips.sum() >= 4:
            steps = np.abs(seconds[later] - seconds[earlier])
            is_usual = np.abs(steps[skips] - np.median(steps)) <= 0.3 * np.median(steps)
            if share(is_usual) > 0.8 and evenness(steps, 0.3) > 0.8:
                return True
    return False


def _shares_rows(columns: Roles, channels: Sequence[int]) -> bool:
    """Whether the slower channels' readings come in the fastest one's rows, not in their own."""
    samples = map(columns.table.sample, channels)
    filled = [~np.isnan(own) for own in samples if own.dtype.kind == "f"]
    if columns.table.is_sparse or not filled:
        return False
    fastest = max(filled, key=np.count_nonzero)
    return all(share(fastest[own]) > 0.5 for own in filled if own.any())


def written_key(position: int) -> int:
    """The key, in a chunk, of the rows in which a column had a number, a filler or a word.

    It is negative, so that it is no column's position.
    """
    return ~position


class Arranger:
    """Gives each run and module a row for each instant. A table that is so already just streams.

    The columns of `states` hold codes, between which nothing lies. `period` is the rate that is
    wanted, if any is. With `adds_rows`, a reading that falls between rows gets one of its own.
    With `is_change_log`, the table itself says that it is written on change.
    """

    def __init__(
        self,
        columns: Roles,
        channels: Sequence[int],
        conditions: Sequence[int],
        notes: Notes,
        states: Collection[int],
        period: float | None,
        adds_rows: bool,
        is_change_log: bool,
    ) -> None:
        self.columns, self.channels, self.notes, self.states = columns, channels, notes, states
        self.numbers = list(dict.fromkeys([*channels, *conditions]))
        self.leading, self.period, self.adds_rows = len(set(channels)), period, adds_rows
        self.name, self.rows, self._is_change_log = columns.table.name, 0, is_change_log
        self.names = [columns.headers[at].name for at in self.numbers]
        self._lifetimes = [0.0] * len(self.numbers)
        self._is_unsure = [False] * len(self.numbers)  # periodic, but only for want of evidence
        self.defies_evidence = False  # whether --hold names a series that looks periodic
        self.has_made_rows = False  # whether the last block's rows are held values, each `period`
        self.may_hold = False  # known before the first block is read

    @property
    def held(self) -> list[str]:
        """The columns that are written on change."""
        return self._names_of(self._lifetimes)

    def _names_of(self, is_so: Iterable[Any]) -> list[str]:
        return [name for name, own in zip(self.names, is_so, strict=True) if own]

    def _judge(self, moves: Sequence[Moves]) -> None:
        options, headers = self.columns.options, [self.columns.headers[at] for at in self.numbers]
        known = [at for at, name in enumerate(self.names) if name in options.precedent.held]
        if options.hold is not None:
            held = matching(headers, options.hold)
            self.defies_evidence = any(moves[at].is_periodic for at in held)
        elif "hold" in options.precedent.options:
            held = [at for at in known if not moves[at].is_periodic]
        else:
            if is_unbroken(moves):
                known = [at for at in known if moves[at].is_flag]
            self._lifetimes = lifetimes(moves, range(len(moves)) if self._is_change_log else known)
            pairs = zip(moves, self._lifetimes, strict=True)
            self._is_unsure = [not (each.repeats or lifetime) for each, lifetime in pairs]
            return
        self._lifetimes = [np.inf if at in held else 0.0 for at in range(len(headers))]

    def _judge_first_rows(self) -> list[Floats]:
        """They tell whether the table must be held whole. Gives each series' cells in them."""
        columns, seconds = self.columns, self.columns.first_seconds
        if seconds is None or not columns.times:
            return []
        samples = [columns.table.sample(at) for at in self.numbers]
        samples = [own if own.dtype.kind == "f" else seconds * np.nan for own in samples]
        if "hold" in columns.options.precedent.options or any(
            np.isnan(own).any() for own in samples
        ):
            pairs = ((own, *columns.head.pairs(np.isfinite(own))) for own in samples)
            self._judge([Moves(seconds[b] - seconds[a], own[b] - own[a]) for own, a, b in pairs])
        return samples

    def _note_stops(self, columns: Sequence[Floats]) -> None:
        """Offer --hold for a series that falls silent and has never repeated a value."""

        def has_stopped(at: int) -> bool:
            rows = np.flatnonzero(~np.isnan(columns[at]))
            pause = max(2 * np.diff(rows).max(initial=0), MIN_JUDGED_STEPS)
            return len(rows) > 1 and len(columns[at]) - rows[-1] > pause

        if self.name == DATA_FRAME:
            return  # Python has no --hold, and its caller can fill the frame forward.
        unsure = (at for at in range(len(columns)) if self._is_unsure[at])
        if stops := [self.names[at] for at in unsure if has_stopped(at)]:
            self.notes.add(
                f"{self.name}: these fall silent, which was taken as no reading: {listed(stops)}. "
                f"If they are written only on change, give --hold {quote(','.join(stops))}."
            )

    def _grid(self, series: Sequence[alignment.Series], origin: float, period: float) -> Floats:
        times = np.unique(np.concatenate([each.times for each in series[: self.leading]]))
        if not len(times):
            return times
        is_held = alignment.is_on_change(series[: self.leading])
        slots_of = alignment.held_slots if is_held else alignment.even_slots
        first, last = slots_of(times, origin, period)
        lengths = (last - first + 1).clip(0)
        require_size(self.name, (self.rows + lengths.sum()) * (len(series) + 1))
        counts = lengths.astype(np.int64)
        slots = np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        return np.asarray(origin + slots * period)

    def _period_of_changes(self, series: Sequence[alignment.Series]) -> float:
        polled = alignment.polling_period(series)
        period = alignment.sparing_period(series, polled)
        if period != polled:
            self.notes.add(
                f"{self.name}: the changes come in bursts, so rows were made every {period:.6g} s, "
                f"and not every {polled:.6g} s. --resample sets another period."
            )
        return period

    def _merged(
        self, series: Sequence[alignment.Series], origin: float
    ) -> tuple[Floats, list[Floats]]:
        grid = None
        self.has_made_rows = alignment.is_on_change(series[: self.leading])
        if self.has_made_rows:
            self.period = self.period or self._period_of_changes(series[: self.leading])
            grid = self._grid(series, origin, self.period), self.period
        rows, values, paces, dropped = alignment.merged(series, self.leading, self.adds_rows, grid)
        is_slower = np.array(paces) > 1 + alignment.SAME_RATE
        is_faster = np.array(paces) < 1 - alignment.SAME_RATE
        for what, is_so in (
            ("are slower, so each value was held until the next", is_slower),
            ("are faster, so only the nearest sample was kept", is_faster),
            (
                "have readings between the rows, which were left out",
                (np.array(dropped) > 0) & ~is_faster,
            ),
        ):
            if odd := self._names_of(is_so):
                self.notes.add(
                    f"{self.name}: these {what}: {listed(odd)}. --resample interpolates."
                )
        self._note_stops(values)
        return rows, values

    def _resampled(
        self, series: Sequence[alignment.Series], origin: float, period: float
    ) -> tuple[Floats, list[Floats]]:
        rows = self._grid(series, origin, period)
        if not self.held and len(rows) > alignment.GAP_STEPS * max(len(s.times) for s in series):
            self.notes.add(f"{self.name} has far fewer rows than that, so most are interpolated.")
        return rows, [
            alignment.interpolated(each, rows, period, is_stepped=at in self.states)
            for at, each in zip(self.numbers, series, strict=True)
        ]

    def _samples(self, block: Block, position: int, has_holes: bool) -> Sparse:
        column = block.chunk[position]
        if isinstance(column, Sparse):
            return column
        may_skip = has_holes or position not in self.channels
        is_read = ~np.isnan(column)
        if self._lifetimes[self.numbers.index(position)]:
            is_read |= block.chunk.get(written_key(position), False)  # these end a held value
        rows = np.flatnonzero(is_read) if may_skip else np.arange(block.length)
        return Sparse(rows, column[rows], block.length)

    def _require_order(self, times: Floats, rows: Integers) -> None:
        steps = np.diff(times)
        for at in np.flatnonzero(steps < 0)[:1]:
            raise StefdiError(
                f"{self.name}, data row {rows[at + 1] + 1}: the time goes back. "
                + (
                    advice_on_an_hour(steps, at)
                    or "Sort the rows by time, or mark separate recordings with a `run` column."
                )
            )

    def _rearranged(self, block: Block, codes: Integers, has_holes: bool) -> Iterator[Block]:
        period = self.columns.options.resample
        names = {at: own for at, own in block.chunk.items() if isinstance(own, Text)}
        samples = [self._samples(block, at, has_holes) for at in self.numbers]
        shares = [_rows_of_codes(codes[each.rows]) for each in samples]
        every = np.arange(block.length)
        origins: dict[Any, float] = {}  # siblings share the start of their grid
        for rows in (every[own] for own in rows_by_code(codes)):
            series = []
            for each, by_code, lifetime in zip(samples, shares, self._lifetimes, strict=True):
                own = by_code.get(codes[rows[0]], slice(0))
                places, values = each.rows[own], each.values[own]
                times = (
                    np.arange(len(places), dtype=float)
                    if block.times is None
                    else block.times[places]
                )
                self._require_order(times, places)
                series.append(alignment.series_of(times, values, lifetime))
            run = None if self.columns.run is None else names[self.columns.run].codes[rows[0]]
            origin = origins.setdefault(run, 0 if block.times is None else block.times[rows[0]])
            times, columns = (
                self._resampled(series, origin, period) if period else self._merged(series, origin)
            )
            self.rows += len(times)
            require_size(self.name, self.rows * len(series))
            if not len(times):
                continue
            if block.times is None:
                source = rows[np.linspace(0, len(rows), len(times), endpoint=False).astype(int)]
            else:
                rows = rows[np.argsort(block.times[rows], kind="stable")]
                source = rows[alignment.nearest(block.times[rows], times)]
            chunk: Chunk = {at: Text(own.codes[source], own.values) for at, own in names.items()}
            chunk |= dict(zip(self.numbers, columns, strict=True))
            yield Block(chunk, None if block.times is None else times, len(times))

    def _judge_whole(self, block: Block, codes: Integers, times: Floats) -> None:
        moves = []
        for rows, values, _ in (self._samples(block, at, True) for at in self.numbers):
            order = np.argsort(codes[rows], kind="stable")
            steps = np.diff(times[rows[order]]) * (np.diff(codes[rows[order]]) == 0)
            with np.errstate(all="ignore"):
                moves.append(Moves(steps, np.diff(values[order])))
        self._judge(moves)
        if self.held and self.columns.options.hold is None:
            is_known = set(self.held) <= set(self.columns.options.precedent.held)
            self.notes.add(
                f"{self.name}: these were taken as written only on change"
                f"{', as in the training' * is_known}, so each value lasts until the next: "
                f"{listed(self.held)}. A sensor that dies then looks steady. If they are written "
                "periodically, give --hold none."
            )

    def _in_elapsed_time(self, blocks: Iterable[Block], clock: Clock) -> Iterator[Block]:
        summer_time, seen = SummerTime(clock), set[Any]()
        for block in blocks:
            if block.times is not None and clock.origin and not clock.origin.is_utc:
                names = [block.chunk[at] for at in self.columns.keys.values()]
                firsts = first_rows_of(names, block.length, seen)
                block = block._replace(times=summer_time.elapsed(block.times, firsts))
            yield block

    def arranged(
        self, blocks: Iterable[Block], clock: Clock, holds_slow_channels: bool
    ) -> Iterable[Block]:
        """Oldest first, with every channel in each row."""
        columns, name, period = self.columns, self.name, self.columns.options.resample
        is_reversed, has_holes = is_newest_first(columns), is_sparse(columns, self.channels)
        shares_rows = has_holes and _shares_rows(columns, self.channels)
        if shares_rows and not (holds_slow_channels or period):
            has_holes = False
        asked, carried = columns.options.hold or (), columns.options.precedent.options.get("hold")
        for pattern in asked if asked != carried else ():
            require(
                matching(columns.headers, [pattern]), f"{name} has no column {pattern!r} to hold."
            )
        first_rows = [] if has_holes else self._judge_first_rows()
        self.may_hold = bool(has_holes or self.held or columns.options.hold)
        if is_reversed:
            self.notes.add(f"{name} has its newest rows first, so they were reversed.")
            blocks = [taken(whole(blocks, name), slice(None, None, -1))]
        if not columns.table.is_sparse:  # one that is has been sorted by its elapsed times
            blocks = self._in_elapsed_time(blocks, clock)
        if not (self.may_hold or period):
            self._note_stops([own[:: -1 if is_reversed else 1] for own in first_rows])
            return blocks
        block = whole(blocks, name)
        codes = series_codes([block.chunk[at] for at in columns.keys.values()], block.length)
        if period or columns.options.hold:
            if block.times is None and (stated := columns.timebase):
                block = block._replace(times=stated.start + stated.period * ordinals(codes))
            option = "--resample" if period else "--hold"
            require(block.times is not None, f"{name} has no time, which {option} needs.")
        if self.may_hold and block.times is not None:
            self._judge_whole(block, codes, block.times)
        if period:
            self.notes.add(
                f"{name} was resampled every {period:.6g} s, on straight lines, but for its gaps."
                + " A held column shows only its last value before each row." * bool(self.held)
            )
        elif not (has_holes or self.held):
            return [block]
        elif has_holes and not columns.table.is_sparse:
            how = "in their order" if block.times is None else "by their times"
            if shares_rows and self.adds_rows and not (self.held or columns.for_monitor):
                self.notes.add(
                    f"{name} has channels that are empty in some rows. A monitor's training takes "
                    "the rows as they are. Other models need every channel in each row, so what "
                    f"follows is for rows that were merged {how}."
                )
            else:
                self.notes.add(
                    f"{name}: each row has only some of the channels, so rows were merged {how}."
                )
        return self._rearranged(block, codes, has_holes or bool(self.held))


def _rows_of_codes(codes: Integers) -> dict[int, Any]:
    return {int(codes[own][0]): own for own in rows_by_code(codes)}
