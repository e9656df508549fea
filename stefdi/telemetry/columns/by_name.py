"""A table's columns by name: the user's renaming, the run, the label, and each wanted signal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from shlex import quote
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.errors import StefdiError, require
from stefdi.telemetry.columns.bookkeeping import is_index
from stefdi.telemetry.columns.states import Vocabulary
from stefdi.telemetry.columns.time_columns import TimeFinder
from stefdi.telemetry.tables.first_rows import Head
from stefdi.telemetry.tables.headers import (
    RAW_UNITS,
    RESERVED,
    Header,
    former_headers,
    listed,
    name_key,
    read_headers,
    spelling_key,
    stem_of,
    suffix_unit,
)
from stefdi.telemetry.tables.table import Chunk, ReadOptions, Table, Text, Wanted
from stefdi.telemetry.tables.units import conversion, is_unit, parse_unit, quantity_named
from stefdi.telemetry.time.conventions import Timing


@dataclass(frozen=True)
class Signals:
    """The channels and conditions to read, by the names and in the units that are wanted."""

    channels: Sequence[Header]
    conditions: Sequence[Header]
    needed_by: str = "the first table has"  # ends the phrase "which ..."
    advice: str = ""  # for a missing condition
    siblings_suffice: bool = False  # whether modules can do without a condition's column
    states: Mapping[str, Vocabulary] = field(default_factory=dict)  # by a flag's or a mode's name


class Recipe(NamedTuple):
    """A signal is the product of these columns, each times its factor, plus `shift`."""

    columns: tuple[int, ...]
    factor: float = 1.0
    shift: float = 0.0
    states: Vocabulary | None = None  # if its one column is a flag or a mode

    def values(self, chunk: Chunk, rows: int) -> NDArray[np.float64]:
        if not self.columns:
            return np.full(rows, self.shift)
        if self.states and isinstance(chunk[self.columns[0]], Text):
            return self.states.codes(chunk[self.columns[0]])
        values: NDArray[np.float64] = chunk[self.columns[0]]
        with np.errstate(all="ignore"):
            for column in self.columns[1:]:
                values = values * chunk[column]
            return values if self[1:3] == (1, 0) else values * self.factor + self.shift


class Columns:
    """One table's columns, after the user's renaming."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.table, self.options = table, options
        self.headers = [
            header if table.has_header or header.name else Header(f"channel_{position + 1}")
            for position, header in enumerate(read_headers(table.headers))
        ]
        self._found = listed([text or "(no name)" for text in map(str, self.headers)])
        # The headers of the columns that have not been renamed.
        self._texts: dict[int, str] = dict(enumerate(table.headers))
        self._spellings = {at: spelling_key(text) for at, text in self._texts.items() if text}
        self._keys = [header.key for header in self.headers]
        self.left_out = self._raw_twins()  # by position: why
        former = enumerate(former_headers(table.headers))
        self._former = {at: own for at, own in former if own != self.headers[at]}
        self._alike = self._find_alike()
        self._numbered = self._number_repeats()
        self._given_a_unit: dict[int, str] = {}  # by position: the key of the name in --unit
        self._rename()
        self.run, self.label = self.find("run"), self.find("label")
        # Where each label's fault is. A column of numbers by that name is just a channel.
        place = self.find("location") if self.label is not None else None
        self.location = place if place is not None and table.kinds[place] == "text" else None
        self.roles = {
            at: role
            for role, at in (("run", self.run), ("label", self.label), ("location", self.location))
            if at is not None
        }
        self.head = Head(table, [at for at in [self.run] if at is not None])
        self._drop_copies()
        self.timing = self._find_time()
        self.roles |= dict.fromkeys(self.timing.positions if self.timing else (), "time")

    def _find_time(self) -> Timing | None:
        """By its name alone."""
        return self._with_given_unit(self._finder(self.head).by_name())

    def _with_given_unit(self, timing: Timing | None) -> Timing | None:
        """--unit time=ms is for the time, whatever its column is called."""
        for unit in (unit for name, unit in self.options.units.items() if name_key(name) == "time"):
            require(timing, f"{self.table.name} has no column 'time' for --unit.")
            assert timing
            if timing.form in ("numbers", "digits"):
                self.headers[timing.columns[0]] = Header(self.headers[timing.columns[0]].name, unit)
                scale = conversion("time", unit, "s")[0]
                return replace(timing, form="numbers", scale=scale, remark="")
        return timing

    def _finder(
        self, head: Head, period: float | None = None, kept: Sequence[int] = ()
    ) -> TimeFinder:
        free = [
            at
            for at in range(len(self.headers))
            if at not in self.left_out and at not in kept and self.roles.get(at, "time") == "time"
        ]
        return TimeFinder(head, self.headers, free, self.options, period)

    @property
    def times(self) -> list[int]:
        return self.timing.positions if self.timing and not self.options.ignore_time else []

    def _raw_twins(self) -> dict[int, str]:
        """Columns of raw words that stand beside the same signal in a real unit."""
        cooked = {header.key for header in self.headers if header.unit.lower() not in RAW_UNITS}
        return {
            position: "raw, beside the same in a real unit"
            for position, header in enumerate(self.headers)
            if header.unit.lower() in RAW_UNITS and header.key in cooked
        }

    def _find_alike(self) -> dict[str, list[int]]:
        """By each name that the file repeats, its columns."""
        alike: dict[str, list[int]] = {}
        for at, key in enumerate(self._keys):
            if key and at not in self.left_out:
                alike.setdefault(key, []).append(at)
        return {key: places for key, places in alike.items() if len(places) > 1}

    def _number_repeats(self) -> dict[int, str]:
        """By position, a free name for each column that shares its own: `Pdc_1` and `Pdc_2`."""
        numbered: dict[int, str] = {}
        taken = set(self._keys)
        for key, places in self._alike.items():
            free = (n for n in count(1) if name_key(f"{key}_{n}") not in taken)
            numbered |= {at: f"{self.headers[at].name}_{next(free)}" for at in places}
        return {at: name for at, name in numbered.items() if at in self._texts}

    def _drop_copies(self) -> None:
        """Some instruments write the time again before each channel."""
        first, *others = self._matches("time") or [0]
        for at in others:
            if list(self.table.sample(at)) == list(self.table.sample(first)):
                self.left_out[at] = "a copy of the time"
        self.find("time")

    def _matches(self, asked: str | Header) -> list[int]:
        """A model's header is matched more strictly than a name that was typed."""
        name, is_typed = str(asked), isinstance(asked, str)
        wanted = Header.parse(name) if isinstance(asked, str) or asked.unit else asked
        key = wanted.key
        found = [i for i, own in enumerate(self._keys) if own == key]
        # A model's `Cell 1` had that header, and so was not the first of several called `Cell`.
        found = found or [
            i
            for i, own in self._numbered.items()
            if own == wanted.name or (is_typed and name_key(own) == key)
        ]
        if key == "t":  # the time t may stand beside the temperature T
            found = [i for i in found if self.headers[i].name == wanted.name] or found
        exact = [i for i in found if wanted.unit and self.headers[i].unit == wanted.unit]
        if wanted.key in (*RESERVED, "location", "module", "group"):
            return exact or [i for i in found if i not in self.left_out]
        if not exact and (wanted.unit or not found):
            # Match the header as the file spells it, even if a part of it was taken as the unit.
            spelt = spelling_key(name)
            exact = [i for i, own in self._spellings.items() if own == spelt and i in self._texts]
        if not found:
            found = [
                i
                for i, text in self._texts.items()
                if name_key(stem_of(text)) == key and (self.headers[i].unit or not wanted.unit)
                # A bracket that is no unit says which of several signals this is, as (L2) does.
                if is_typed
                or self._given_a_unit.get(i) == key
                or stem_of(self.headers[i].name) == self.headers[i].name
            ]
            exact = exact or [
                i for i in found if wanted.unit and self.headers[i].unit == wanted.unit
            ]
        if not found and not exact:
            found = self._by_former_name(key) or self._by_alias(wanted.name)
        usable = [i for i in found if self.left_out.get(i) is None]
        return [i for i in exact if i in usable] or exact or usable

    def _by_former_name(self, key: str) -> list[int]:
        """An older model knows `Voltage (A)` and `Voltage (C)` as `Voltage_A` and `Voltage_C`."""
        return [
            at
            for at, own in self._former.items()
            if own.key == key and own.name.endswith(f"_{own.unit}") and at in self._texts
        ]

    def _has_phase_for_unit(self, wanted: Header, position: int) -> bool:
        """Whether an older model took this column's phase for its unit, and so converts nothing."""
        is_all_name = self._spellings.get(position) == spelling_key(self.headers[position].name)
        is_untouched = position in self._texts and position not in self._given_a_unit
        return self._former.get(position) == wanted and is_all_name and is_untouched

    def _by_alias(self, name: str) -> list[int]:
        """A model may know a column by its field, or by its place where no header names it."""
        if name in self.table.aliases:
            return [i for i in self._texts if self._keys[i] == name_key(self.table.aliases[name])]
        return [i for i in self._texts if name == f"channel_{i + 1}" and not self.table.has_header]

    def find(self, name: str | Header) -> int | None:
        found = self._matches(name)
        if len(found) > 1:
            own = Header.parse(name).name
            one = f"hoose one with --column {quote(f'{own}={found[0] + 1}')}"
            apart = listed([self._numbered.get(at, self.headers[at].name) for at in found])
            advice = f"C{one}" if name_key(own) in RESERVED else f"They go by {apart}. C{one}"
            raise StefdiError(
                f"{self.table.name} has {len(found)} columns called {own!r} (numbers "
                f"{listed([i + 1 for i in found])}). {advice}."
            )
        return found[0] if found else None

    def _lacks(self, option: str, name: str, column: str) -> None:
        """An option names a column that the table does not have."""
        where = f"(found: {self._found})" if option == "columns" else "for --unit"
        raise StefdiError(f"{self.table.name} has no column {column!r} {where}.")

    def _rename(self) -> None:
        chosen: dict[int, str] = {}
        for name, column in self.options.columns.items():
            position = self.find(column)
            if position is None and column.isdecimal() and 1 <= int(column) <= len(self.headers):
                position = int(column) - 1
            if position is None:
                self._lacks("columns", name, column)
                continue
            require(position not in chosen, f"The column {column!r} is given two names.")
            chosen[position] = name
        self._numbered = {}  # A number gives way to a name that the user chose.
        for name in chosen.values():
            for at in self._matches(Header.parse(name).name):
                self.left_out[at] = "another column was given its name"
        for position, name in chosen.items():
            given, own = Header.parse(name), self.headers[position]
            suffix = parse_unit(suffix_unit(own.name))
            quantity = "time" if given.key == "time" else quantity_named(given.name)
            implied = suffix_unit(own.name) if suffix and suffix.quantity == quantity else ""
            self.headers[position] = Header(given.name, given.unit or own.unit or implied)
            self._keys[position] = given.key
            self.left_out.pop(position, None)
            del self._texts[position]
        self._numbered = self._number_repeats()
        for name, unit in self.options.units.items():
            if (position := self.find(name)) is not None:
                self.headers[position] = Header(self.headers[position].name, unit)
                self._given_a_unit[position] = name_key(name)
            elif name_key(name) != "time":
                self._lacks("units", name, name)

    def seconds_a_unit(self) -> float:
        return self.timing.scale if self.timing else 1.0

    def stamps(self, chunk: Chunk) -> Any:
        assert self.timing
        return self.timing.stamps(chunk)

    def wanted(self, recipes: Sequence[Recipe], names: Sequence[int]) -> Wanted:
        """What these recipes and the time need, and these columns of names."""
        stamps = [at for at in self.times if self.table.kinds[at] != "number"]
        numbers = {at for recipe in recipes for at in recipe.columns} | {*self.times} - {*stamps}
        words = {at for recipe in recipes if recipe.states for at in recipe.columns}
        words = {at for at in words if self.table.kinds[at] != "number"}
        return Wanted(sorted(numbers - words), [*names, *sorted(words - {*names})], stamps)

    def unused(self, *kinds: str) -> list[int]:
        """The columns of these kinds that have no role yet, and no reason to be left out."""
        return [
            at
            for at, kind in enumerate(self.table.kinds)
            if kind in kinds and at not in self.roles and at not in self.left_out
            if not is_index(self.headers[at])
        ]

    def measured(self) -> list[int]:
        return self.unused("number")

    def _power(self, name: str) -> Recipe | None:
        """In watts, from a voltage and a current."""
        voltage, current = self.find("voltage"), self.find("current")
        if name_key(name) != "power" or voltage is None or current is None:
            return None
        volts = conversion("voltage", self.headers[voltage].unit, "V")[0]
        return Recipe(
            (voltage, current), volts * conversion("current", self.headers[current].unit, "A")[0]
        )

    def _with_unit_suffix(self, wanted: Header) -> tuple[int, str] | None:
        """A column such as `power_mW`, whose name ends in its unit."""
        for position in self.unused("number", "empty"):
            name = self.headers[position].name
            suffix = name[len(wanted.name) :].lstrip("_ /").replace("_", "/")
            is_named = name_key(name[: len(wanted.name)]) == wanted.key
            if is_named and name[len(wanted.name) :][:1] in tuple("_ /") and wanted.unit:
                unit, own = parse_unit(suffix), parse_unit(wanted.unit)
                if unit and own and unit.quantity == own.quantity:
                    return position, suffix
        return None

    def _can_lack(self, wanted: Header, signals: Signals) -> bool:
        return False

    def recipe(self, wanted: Header, signals: Signals) -> Recipe:
        for name, value in self.options.constants.items():
            given = Header.parse(name)
            if given.key == wanted.key and wanted in signals.conditions:
                factor, shift = conversion(name, given.unit, wanted.unit)
                return Recipe((), 0, value * factor + shift)
        position = self.find(wanted)
        if position is not None and (key := self._keys[position]) != wanted.key:
            # A column that is one signal's by its name is not another's by a looser spelling.
            is_taken = any(each.key == key for each in (*signals.channels, *signals.conditions))
            is_own = position in self._numbered or self._former.get(position) == wanted
            position = None if is_taken and not is_own else position
        if position is None and not self.table.has_header and len(signals.channels) == 1:
            lone = self.measured()
            position = lone[0] if len(lone) == 1 and wanted in signals.channels else None
        if position is not None and wanted.name in signals.states:
            return Recipe((position,), states=signals.states[wanted.name])
        if position is not None:
            is_as_spelt = self._spellings.get(position) == spelling_key(str(wanted))
            is_no_unit = is_as_spelt and wanted.unit and not is_unit(wanted.unit)
            if is_no_unit or self._has_phase_for_unit(wanted, position):
                return Recipe((position,))
            return Recipe(
                (position,), *conversion(wanted.name, self.headers[position].unit, wanted.unit)
            )
        if power := self._power(wanted.name):
            return power._replace(factor=power.factor * conversion("power", "W", wanted.unit)[0])
        if suffixed := self._with_unit_suffix(wanted):
            return Recipe(suffixed[:1], *conversion(wanted.name, suffixed[1], wanted.unit))
        if self._can_lack(wanted, signals):
            return Recipe((), 0, np.nan)
        advice = f"Name it with --column {quote(f'{wanted.name}=COLUMN')}"
        if wanted in signals.conditions:
            advice += f", or give its value with --set {wanted.name}=VALUE{signals.advice}"
        raise StefdiError(
            f"{self.table.name} has no column {wanted.name!r}, which {signals.needed_by} "
            f"(found: {self._found}).\n{advice}."
        )
