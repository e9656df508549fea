"""The role of every column, judged by its values and unit as well as by its name."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from shlex import quote

import numpy as np

from stefdi.errors import require
from stefdi.support.arrays import Floats
from stefdi.telemetry.columns.bookkeeping import MARK, bookkeeping, has_mark_name, is_index, is_ramp
from stefdi.telemetry.columns.by_name import Columns, Recipe, Signals
from stefdi.telemetry.columns.states import FLAG, Vocabulary, holds_states, is_flag, words_in
from stefdi.telemetry.tables.cells import is_number, split_unit
from stefdi.telemetry.tables.first_rows import Head, is_whole
from stefdi.telemetry.tables.headers import (
    CONDITIONS,
    RESERVED,
    Header,
    is_pattern,
    listed,
    matching,
    name_key,
)
from stefdi.telemetry.tables.table import Chunk, Notes, ReadOptions, Table, Timebase, Wanted
from stefdi.telemetry.tables.units import in_one_unit, is_unit, symbol
from stefdi.telemetry.time.conventions import Timing

# The names of a long table's columns of parameters and of values, the likeliest first.
_PARAMETER_KEYS = (
    r"param(?:eter)?(?:name|id)?|mnemonic|field(?:name)?|item(?:name|id)?",
    r"(?:series|metric|signal|channel|variable|sensor|tag|point|entity|tlm|telemetry)(?:name|id)?",
    r"(?:var|sig|par|chan)(?:name|id)?|name|key|measurement|quantity|topic",
    r"ch|addr(?:ess)?|reg(?:ister)?",
)
_VALUE_KEYS = (
    r"(?:eng(?:ineering)?|eu|converted|calibrated|cal)(?:val|value)?",
    r"value|val",
    r"(?!raw)\w+value|reading|data|state|mean|avg|average|(?:mess)?wert|(?:dbl|double)\w*",
    r"raw(?:val|value)?",
)
_MAX_SPLITS = 4
_NOT_NUMBERS = {"text": "text", "stamp": "another time", "empty": "empty in the first rows"}


class Roles(Columns):
    """What is `asked` for by name is a signal, whatever it looks like. `period` is the model's.

    Only `for_monitor` are flags and modes of text among the signals.
    """

    def __init__(
        self,
        table: Table,
        options: ReadOptions,
        asked: Sequence[str],
        period: float | None,
        for_monitor: bool = False,
    ) -> None:
        asked = [*asked, *options.mentioned]
        self._asked_names, self._period = [name for name in asked if not is_pattern(name)], period
        self._lacking: list[tuple[str, str, str]] = []
        super().__init__(table, options)
        self._unit_columns = self._find_unit_columns()
        self.for_monitor = for_monitor
        free = self.unused("number", "text", "empty") if for_monitor else []
        self.marks = list(filter(self._marks_anomalies, free))
        self.left_out |= dict.fromkeys(self.marks, MARK)
        self.states = list(filter(self._holds_states, self.unused("text"))) if for_monitor else []
        for at in self.states:
            self.headers[at] = Header(self.headers[at].name)
        self._repeats = self._repeated_signals()
        for at in self._repeats:
            self.headers[at] = self.headers[at]._replace(name=self._numbered[at])

    def _repeated_signals(self) -> list[int]:
        """The columns that still share a name with a signal. Clocks and counters may repeat."""
        left = [at for at in self._numbered if at not in self.left_out]
        left = [at for at in left if len(self._matches(Header(self.headers[at].name))) > 1]
        signals = {self._keys[at] for at in self.measured()} if left else set()
        signals -= {self._keys[at] for at in self.roles}
        return [at for at in left if self._keys[at] in signals]

    def note_repeats(self, notes: Notes) -> None:
        if self._repeats:
            notes.add(
                "Columns of one name were numbered from the left: "
                f"{listed([self.headers[at].name for at in self._repeats])}. Another name is "
                f"given as in --column NAME={self._repeats[0] + 1}."
            )

    def _marks_anomalies(self, position: int) -> bool:
        if position in self._asked or not has_mark_name(self.headers[position]):
            return False
        sample = self.table.sample(position)
        if self.table.kinds[position] == "number":
            return bool(np.isin(sample[~np.isnan(sample)], (0, 1)).all())
        return is_flag(words_in(sample))

    def _holds_states(self, position: int) -> bool:
        header, is_asked = self.headers[position], position in self._asked
        if not is_asked and (position == self.parameter or self._keys.count(header.key) > 1):
            return False
        return holds_states(header, self.table.sample(position).tolist(), is_asked)

    def _drop_copies(self) -> None:
        """A time between columns of numbers belongs to those after it."""
        times = self._matches("time")
        if all(
            "number" in self.table.kinds[at + 1 : end]
            for at, end in pairwise([*times, len(self.headers)])
        ):
            self.left_out |= dict.fromkeys(times[1:], "another time")
        super()._drop_copies()

    def _lacks(self, option: str, name: str, column: str) -> None:
        self._lacking.append((option, name, column))  # it may be a parameter of a long table

    def require_options_met(self) -> None:
        for lacking in self._lacking:
            super()._lacks(*lacking)

    def unmet_options(self) -> ReadOptions:
        columns = {name: own for option, name, own in self._lacking if option == "columns"}
        units = {
            name: self.options.units[name] for kind, name, _ in self._lacking if kind == "units"
        }
        return replace(self.options, columns=columns, units=units)

    @cached_property
    def _asked(self) -> set[int]:
        return {at for name in self._asked_names for at in self._matches(name)}

    def is_asked(self, column: int | str) -> bool:
        if isinstance(column, int):
            return column in self._asked
        names = [*self._asked_names, *self.options.columns.values()]
        return bool(matching([Header.parse(column)], names))

    def is_key(self, position: int) -> bool:
        """Whether a column may name things, and not measure them as `module [°C]` does."""
        kind = self.table.kinds[position]
        if self.headers[position].unit or position in self._asked or position in self.roles:
            return False
        return kind == "text" or (kind == "number" and is_whole(self.table.sample(position)))

    def _names_parameters(self, position: int) -> bool:
        """Numbers may, unless they only count the rows."""
        sample = self.table.sample(position)
        is_count = self.table.kinds[position] == "number" and len(set(sample)) == len(sample)
        return self.is_key(position) and not is_count

    def _has_numbers(self, position: int) -> bool:
        """A column of values is text if many are states, or if their units differ."""
        cells = set(self.table.sample(position)) if self.table.kinds[position] == "text" else ()
        return any(is_number(cell) or split_unit(cell) for cell in cells)

    def _first(self, patterns: Sequence[str], positions: Sequence[int]) -> int | None:
        found = (
            at for own in patterns for at in positions if re.fullmatch(own, self.headers[at].key)
        )
        return next(found, None)

    def _find_time(self) -> Timing | None:
        """After the columns that split the rows into series, since each has its own times."""
        self.keys = {} if self.run is None else {"run": self.run}
        for role in ("module", "group"):
            found = [at for at in self._matches(role) if self.is_key(at)]
            if not found:
                break
            self.keys[role], self.roles[found[0]] = found[0], role
        self.value = self._first(_VALUE_KEYS, self.unused("number"))
        self.value = None if self.value in self._asked else self.value
        names = [
            at
            for at in self.unused("text", "number")
            if self.table.kinds[at] == "text" or self.value is not None or at not in self._texts
        ]
        self.parameter = self._first(_PARAMETER_KEYS, names) if self.table.has_header else None
        if self.parameter is not None and not self._names_parameters(self.parameter):
            self.parameter = None
        if self.parameter is not None and self.value is None:
            self.value = self._first(_VALUE_KEYS[:2], list(filter(self._has_numbers, names)))
        is_long = self.parameter is not None and self.value is not None
        self.head = Head(self.table, [*self.keys.values(), *[self.parameter or 0] * is_long])
        has_unit = any(name_key(name) == "time" for name in self.options.units)
        period, head = None if has_unit else self._period, self.head
        self._times = self._finder(head, period, list(self._asked))
        timing = self._times.best()
        # Where names take turns, a clock only rises among the rows of one.
        for at in self.unused("text")[:_MAX_SPLITS] if timing is None else ():
            cells = self.table.sample(at)
            if timing is None and 1 < len(set(cells)) <= len(cells) / 4:
                timing = self._finder(head.split_by(at), period, list(self._asked)).best()
        return self._with_given_unit(timing)

    @cached_property
    def first_seconds(self) -> Floats | None:
        return self._times.first_seconds(self.timing) if self.timing else None

    @cached_property
    def splitter(self) -> int | None:
        """A column that would mend the times, if it were taken as the run."""
        return self._times.splitter(self.timing) if self.timing else None

    def advice_to_split(self, position: int) -> str:
        role = "run" if self.run is None else "module"
        return f"--column {quote(f'{role}={self.headers[position].name}')}"

    @property
    def timebase(self) -> Timebase | None:
        return None if self.timing or self.options.ignore_time else self.table.timebase

    @property
    def names(self) -> list[int]:
        """The columns to read as names."""
        return [at for at, role in self.roles.items() if role not in ("time", "unit")]

    def _find_unit_columns(self) -> dict[int, int]:
        """By the column of numbers that each follows, as a meter writes them."""
        found = {}
        numbers = self.unused("number")
        for at in self.unused("text") if self.parameter is None else ():
            units = set(self.table.sample(at)) - {""}
            is_named = self.headers[at].key.removesuffix("s").endswith("unit")
            if is_named and at - 1 in numbers and not self.headers[at - 1].unit:
                first = symbol(min(units, key=lambda unit: (len(unit), unit)))
                if all(map(is_unit, units)) and len({unit[-1] for unit in units}) == 1:
                    self.headers[at - 1] = Header(self.headers[at - 1].name, first)
                    found[at - 1], self.roles[at] = at, "unit"
        return found

    def wanted(self, recipes: Sequence[Recipe], names: Sequence[int]) -> Wanted:
        return super().wanted(recipes, [*names, *self._unit_columns.values()])

    def _can_lack(self, wanted: Header, signals: Signals) -> bool:
        return signals.siblings_suffice and "module" in self.keys and wanted in signals.conditions

    def recipe(self, wanted: Header, signals: Signals) -> Recipe:
        recipe = super().recipe(wanted, signals)
        # A flag that the history wrote as 0 and 1 may come as words later.
        if recipe.columns and recipe.columns[0] in self.states and not recipe.states:
            words = words_in(self.table.sample(recipe.columns[0]))
            if is_flag(words) and not wanted.unit:
                return Recipe(recipe.columns, states=Vocabulary(FLAG))
        return recipe

    def convert_units(self, chunk: Chunk) -> None:
        for at, beside in self._unit_columns.items():
            if at in chunk:
                units = chunk[beside]
                chunk[at] = in_one_unit(chunk[at], units.codes, units.values, *self.headers[at])

    @cached_property
    def bookkeeping(self) -> dict[int, str]:
        """The columns of numbers that measure nothing, and what each is. Some column is left."""
        of_long_table = () if self.parameter is None else (self.value, self.parameter)
        numbers = [at for at in self.unused("number") if at not in of_long_table]
        found = {
            at: why
            for at in numbers
            if at not in self._asked and at in self._texts
            if (why := bookkeeping(self.head, self.headers[at], at, self.first_seconds))
        }
        return found if len(found) < len(self.unused("number")) else {}

    def measured(self) -> list[int]:
        return [at for at in self.unused("number") if at not in self.bookkeeping]

    def _expand(self, names: Sequence[str]) -> list[Header]:
        found: list[Header] = []
        for name in names:
            if is_pattern(name):
                places = [at for at in self.unused("number", "empty") if at not in self.bookkeeping]
                headers = [self.headers[at] for at in sorted([*places, *self.states])]
                matched = [headers[index] for index in matching(headers, [name])]
            elif (position := self.find(name)) is not None:
                matched = [self.headers[position]]
            else:
                matched = [Header("power", "W")] * (self._power(name) is not None)
            require(matched, f"{self.table.name} has no column {name!r} (found: {self._found}).")
            found += matched
        return list(dict.fromkeys(found))

    def signals(
        self, channels: Sequence[str] | None, conditions: Sequence[str] | None, notes: Notes
    ) -> Signals:
        """What the table offers: every column that measures something, unless the user chose."""
        self.note_repeats(notes)
        # A column that an option names may have its first reading after the first rows.
        late = [at for at in self.unused("empty") if at in self._asked and not channels]
        offered = [self.headers[position] for position in (*self.measured(), *late)]
        waveforms = self._expand(channels or [])
        if conditions is None:
            slow = [h for h in offered if h.key in CONDITIONS and h not in waveforms]
            slow = slow if len(slow) < len(offered) or waveforms else []
            slow += [Header.parse(name) for name in self.options.constants]
        else:
            slow = self._expand(conditions)
        if not channels:
            spare = CONDITIONS if conditions is not None else ()
            waveforms = [h for h in offered if h not in slow and h.key not in spare]
            self._note_ramps(notes)
        require(
            waveforms,
            f"{self.table.name} has no column of numbers to use (found: {self._found}). "
            "--channels names one.",
        )
        if not channels:
            waveforms += [self.headers[at] for at in self.states]
        for header in [*waveforms, *slow]:
            require(
                header.key not in RESERVED, f"{header.name!r} cannot be a channel or a condition."
            )
        require(
            not set(waveforms) & set(slow), "A column cannot be both a channel and a condition."
        )
        # In one order, so that a table's own order of columns changes nothing.
        if not channels and self.table.has_header:
            waveforms.sort(key=lambda header: header.order)
        slow = list({header.key: header for header in slow}.values())
        slow.sort(key=lambda header: header.order)
        worded = (self.headers[at] for at in self.states if self.headers[at] in waveforms)
        return Signals(waveforms, slow, states={header.name: Vocabulary() for header in worded})

    def _note_ramps(self, notes: Notes) -> None:
        ramps = [at for at in self.measured() if is_ramp(self.head, self.headers[at], at)]
        if ramps and self.measured()[1:]:
            advice = (
                "" if self.timing else f", or take it as the time with --column time={ramps[0] + 1}"
            )
            notes.add(
                f"These change by the same step in every row, and were kept as channels: "
                f"{listed([self.headers[at] for at in ramps])}. If one is a clock or a counter, "
                f"leave it out of --channels{advice}."
            )

    def reason_left_out(self, position: int) -> str:
        """For a column that has no role and is no signal."""
        kind = self.table.kinds[position]
        if why := self.left_out.get(position) or self.bookkeeping.get(position):
            return why
        if kind == "number" and is_index(self.headers[position]):
            return "an index" if position == 0 or self.headers[position].name else "no name"
        if self.headers[position].key in CONDITIONS and kind == "number":
            return "a condition, which is not used here"
        if kind == "text" and not self.for_monitor and self._holds_states(position):
            return "words, which only a monitor reads"
        return _NOT_NUMBERS.get(kind, "not chosen")
