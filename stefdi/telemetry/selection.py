"""Which of a table's columns are the run, the time, the label, the channels and the conditions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from stefdi.errors import StefdiError, require
from stefdi.telemetry.headers import CONDITIONS, RESERVED, Header, matching, name_key, natural_key
from stefdi.telemetry.table import Chunk, Notes, ReadOptions, Table, Wanted
from stefdi.telemetry.units import conversion, parse_unit

_TIME_NAMES = ("time", "timestamp", "datetime", "t", "seconds", "elapsed", "epoch", "utc")
_INDEX_NAMES = ("", "index", "unnamed:0", "indexlevel0", "level0")
_COUNTER_NAMES = (
    "#",
    "no",
    "no.",
    "n",
    "nr",
    "row",
    "id",
    "idx",
    "sample",
    "line",
    "count",
    "...1",
)
_RAW_UNITS = ("raw", "hex")
MAX_NAMES_SHOWN = 24


@dataclass(frozen=True)
class Signals:
    """The channels and conditions to read, by the names and in the units that are wanted."""

    channels: Sequence[Header]
    conditions: Sequence[Header]
    needed_by: str = "the first table has"  # ends the phrase "which ..."
    advice: str = ""  # for a missing condition


class Recipe(NamedTuple):
    """A signal is the product of these columns, each times its factor, plus `shift`."""

    columns: tuple[int, ...]
    factor: float = 1.0
    shift: float = 0.0

    def values(self, chunk: Chunk, rows: int) -> NDArray[np.float64]:
        if not self.columns:
            return np.full(rows, self.shift)
        values: NDArray[np.float64] = chunk[self.columns[0]]
        with np.errstate(all="ignore"):
            for column in self.columns[1:]:
                values = values * chunk[column]
            return values if self[1:] == (1, 0) else values * self.factor + self.shift


def _listed(names: Sequence[object]) -> str:
    more = len(names) - MAX_NAMES_SHOWN
    return ", ".join(map(str, names[:MAX_NAMES_SHOWN])) + (f" and {more} more" if more > 0 else "")


class Columns:
    """One table's columns, after the user's renaming."""

    def __init__(self, table: Table, options: ReadOptions, signals: Sequence[str] = ()) -> None:
        """`signals` are names that are asked for, and so have no other role."""
        self.table, self.options = table, options
        self.headers = [
            Header.parse(text) if table.has_header else Header(f"channel_{position + 1}")
            for position, text in enumerate(table.headers)
        ]
        self._found = _listed([text or "(no name)" for text in map(str, self.headers)])
        self._ignored = self._raw_twins()
        self._rename()
        self.run, self.label = self.find("run"), self.find("label")
        # Where each label's fault is. A column of numbers by that name is just a channel.
        place = self.find("location") if self.label is not None else None
        self.location = place if place is not None and table.kinds[place] == "text" else None
        asked = {Header.parse(name).key for name in signals}
        self.module = self._naming("module", asked)
        self.group = None if self.module is None else self._naming("group", asked)
        self.times = self._find_times()
        self._ignored |= {self.run, self.label, self.location, self.module, self.group, *self.times}
        if options.ignore_time:
            self.times = []

    def _naming(self, name: str, asked: set[str]) -> int | None:
        """The column of this name, unless it is a measurement: `module [°C]`."""
        found = [at for at in self._matches(name) if not self.headers[at].unit]
        is_usable = found and name not in asked and self.table.kinds[found[0]] != "empty"
        return found[0] if is_usable else None

    def _raw_twins(self) -> set[int | None]:
        """Columns of raw words that stand beside the same signal in a real unit."""
        cooked = {header.key for header in self.headers if header.unit.lower() not in _RAW_UNITS}
        return {
            position
            for position, header in enumerate(self.headers)
            if header.unit.lower() in _RAW_UNITS and header.key in cooked
        }

    def _matches(self, name: str) -> list[int]:
        wanted = Header.parse(name)
        found = [i for i, header in enumerate(self.headers) if header.key == wanted.key]
        exact = [i for i in found if wanted.unit and self.headers[i].unit == wanted.unit]
        return exact or [i for i in found if i not in self._ignored]

    def find(self, name: str) -> int | None:
        found = self._matches(name)
        if len(found) > 1:
            raise StefdiError(
                f"{self.table.name} has {len(found)} columns called {name!r} (numbers "
                f"{_listed([i + 1 for i in found])}). Choose one with --column "
                f"{name}={found[0] + 1}."
            )
        return found[0] if found else None

    def _rename(self) -> None:
        chosen: dict[int, str] = {}
        for name, column in self.options.columns.items():
            position = self.find(column)
            if position is None and column.isdecimal() and 1 <= int(column) <= len(self.headers):
                position = int(column) - 1
            if position is None:
                raise StefdiError(
                    f"{self.table.name} has no column {column!r} (found: {self._found})."
                )
            require(position not in chosen, f"The column {column!r} is given two names.")
            chosen[position] = name
        for name in chosen.values():
            self._ignored |= set(self._matches(name))
        for position, name in chosen.items():
            given = Header.parse(name)
            self.headers[position] = Header(given.name, given.unit or self.headers[position].unit)
            self._ignored.discard(position)
        for name, unit in self.options.units.items():
            position = self.find(name)
            if position is None and name_key(name) == "time":
                position = next(iter(self._find_times()), None)
            require(position is not None, f"{self.table.name} has no column {name!r} for --unit.")
            assert position is not None
            self.headers[position] = Header(self.headers[position].name, unit)

    def _find_times(self) -> list[int]:
        """The time's column, or a date's and a time of day's."""
        stamps = [
            position
            for position, kind in enumerate(self.table.kinds)
            if kind == "stamp" and self.headers[position].key not in ("run", "label")
        ]
        for name in _TIME_NAMES:
            position = self.find(name)
            if position is None:
                continue
            # T is as often a temperature.
            unit = parse_unit(self.headers[position].unit)
            is_time = unit.quantity == "time" if unit else self.headers[position].name != "T"
            if name != "t" or is_time:
                date = self.find("date")
                has_date = name == "time" and date in stamps and position in stamps
                return [date, position] if has_date and date is not None else [position]
        return stamps[:1]

    def seconds_a_unit(self) -> float:
        header = self.headers[self.times[0]]
        is_zone = header.unit.upper() in ("UTC", "GMT", "UNIX", "EPOCH")
        return 1.0 if is_zone else conversion(header.name, header.unit, "s")[0]

    def stamps(self, chunk: Chunk) -> Any:
        """The times as numbers, timestamps or text. A date and a time of day are joined."""
        parts = [chunk[position] for position in self.times]
        if len(parts) == 1:
            return parts[0]
        dates = pc.replace_substring_regex(parts[0].cast("string"), r"[ T]00:00:00[.0]*$", "")
        return pc.binary_join_element_wise(dates, parts[1].cast("string"), " ")

    def wanted(self, recipes: Sequence[Recipe], names: Sequence[int]) -> Wanted:
        """What these recipes and the time need, and these columns of names."""
        stamps = [at for at in self.times if self.table.kinds[at] != "number"]
        numbers = {at for recipe in recipes for at in recipe.columns} | {*self.times} - {*stamps}
        return Wanted(sorted(numbers), names, stamps)

    def _is_index(self, position: int) -> bool:
        key = self.headers[position].key
        is_counter = self.table.is_counter[position]
        if not self.table.has_header:
            return False
        return key in _INDEX_NAMES or (key in _COUNTER_NAMES and is_counter)

    def _measured(self, kinds: tuple[str, ...] = ("number",)) -> list[int]:
        return [
            position
            for position, kind in enumerate(self.table.kinds)
            if kind in kinds and position not in self._ignored and not self._is_index(position)
        ]

    def _expand(self, names: Sequence[str]) -> list[Header]:
        found: list[Header] = []
        for name in names:
            if "*" in name or "?" in name:
                headers = [
                    self.headers[position] for position in self._measured(("number", "empty"))
                ]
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
        """What the table offers: every numeric column, unless the user has chosen."""
        offered = [self.headers[position] for position in self._measured()]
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
            self._note_text_columns(notes)
        require(
            waveforms,
            f"{self.table.name} has no column of plain numbers to use (found: {self._found}). A "
            "unit goes in the header.",
        )
        for header in [*waveforms, *slow]:
            require(
                header.key not in RESERVED, f"{header.name!r} cannot be a channel or a condition."
            )
        require(
            not set(waveforms) & set(slow), "A column cannot be both a channel and a condition."
        )
        # In one order, so that a table's own order of columns changes nothing.
        if not channels and self.table.has_header:
            waveforms.sort(key=lambda header: natural_key(header.key))
        slow = list({header.key: header for header in slow}.values())
        return Signals(waveforms, sorted(slow, key=lambda header: natural_key(header.key)))

    def _note_text_columns(self, notes: Notes) -> None:
        unused = [self.headers[position] for position in self._measured(("text", "stamp", "empty"))]
        if unused:
            notes.add(f"Left out the columns that hold no numbers: {_listed(unused)}.")
        if not self.table.has_header and self.table.is_counter[0] and 0 not in self._ignored:
            notes.add("The first column counts up. If it is the time, give --column time=1.")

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
        for position in self._measured(("number", "empty")):
            name = self.headers[position].name
            suffix = name[len(wanted.name) :].lstrip("_ /").replace("_", "/")
            is_named = name_key(name[: len(wanted.name)]) == wanted.key
            if is_named and name[len(wanted.name) :][:1] in tuple("_ /") and wanted.unit:
                unit, own = parse_unit(suffix), parse_unit(wanted.unit)
                if unit and own and unit.quantity == own.quantity:
                    return position, suffix
        return None

    def recipe(self, wanted: Header, signals: Signals) -> Recipe:
        for name, value in self.options.constants.items():
            given = Header.parse(name)
            if given.key == wanted.key and wanted in signals.conditions:
                factor, shift = conversion(name, given.unit, wanted.unit)
                return Recipe((), 0, value * factor + shift)
        position = self.find(str(wanted))
        if position is None and not self.table.has_header and len(signals.channels) == 1:
            lone = self._measured()
            position = lone[0] if len(lone) == 1 and wanted in signals.channels else None
        if position is not None:
            return Recipe(
                (position,), *conversion(wanted.name, self.headers[position].unit, wanted.unit)
            )
        if power := self._power(wanted.name):
            return power._replace(factor=power.factor * conversion("power", "W", wanted.unit)[0])
        if suffixed := self._with_unit_suffix(wanted):
            return Recipe(suffixed[:1], *conversion(wanted.name, suffixed[1], wanted.unit))
        advice = f"Name it with --column {wanted.name}=COLUMN"
        if wanted in signals.conditions:
            advice += f", or give its value with --set {wanted.name}=VALUE{signals.advice}"
        raise StefdiError(
            f"{self.table.name} has no column {wanted.name!r}, which {signals.needed_by} "
            f"(found: {self._found}).\n{advice}."
        )
