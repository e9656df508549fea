"""Which columns are the time, and in what unit: by their names, their units and their values."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from stefdi.errors import StefdiError
from stefdi.support.arrays import Floats
from stefdi.telemetry.columns.bookkeeping import has_counter_name
from stefdi.telemetry.tables.first_rows import (
    MIN_JUDGED_STEPS,
    Head,
    evenness,
    is_copy,
    is_whole,
    share,
)
from stefdi.telemetry.tables.headers import TIME_NAMES, Header, name_key
from stefdi.telemetry.tables.table import RATE_TOLERANCE, Notes, ReadOptions
from stefdi.telemetry.tables.units import conversion, parse_unit, quantity_named, words_of
from stefdi.telemetry.time.alignment import usual_step
from stefdi.telemetry.time.conventions import (
    CALENDAR,
    DAY,
    DAY_COUNTS,
    SCALES,
    Timing,
    has_time_name,
    may_be_time,
    time_unit,
)
from stefdi.telemetry.time.timestamps import DIGITS, Clock

EPOCH_SECONDS = (6.3e8, 4.1e9)  # from 1990 to 2100
# The years 1990 to 2100 as a spreadsheet's days or MJD, as MATLAB's datenum, and as Julian days.
_DAY_NUMBERS = (
    (32_874, 88_069, "a spreadsheet's days"),
    (726_834, 767_011, "MATLAB's days"),
    (2_447_892, 2_488_070, "Julian days"),
)
_MJD_FROM = 55_000  # This is 2009 as a modified Julian day, and 2050 in a spreadsheet.
_ROUND_PERIODS = np.array([0.1, 0.2, 0.5, *range(1, 61), 120, 300, 600, 900, 1800, 3600])
# Rows that may share one time of an epoch, in the first column and in a later one. With more, it is
# likelier the time of some event, such as the last contact.
_LONGEST_BURST, _LONGEST_LATER_BURST = 50, 10
_LONG_STEP = 100  # whole "seconds" this far apart are as likely ms or µs
# These never count down, as a time that remains does, so if they fall the newest row is first.
_ONWARD_WORD = re.compile(r"uptime|(?:time)?stamp|elapsed|clock|met|obt|sclk|ticks?|millis|micros")
_DAY_AND_TIME = re.compile(r"\d{1,3}[-.,T ] ?\d\d:\d\d:\d\d")
_AXIS_KEYS = ("x", "xvalue", "xaxis", "xvalues")
_FRACTION = re.compile(
    r".*(?:frac|subsec).*|.*(?:milli|micro|nano|[mun])secs?|sec|"
    r"(?:time)?(?:ms|us|ns|[mun]sec|(?:milli|micro|nano)\w*)"
)


def _epoch_unit(values: Floats) -> str | None:
    low, high = EPOCH_SECONDS
    middle = np.median(values)
    return next((unit for unit, scale in SCALES.items() if low < middle * scale < high), None)


class TimeFinder:
    """`free` are the columns with no other role. With a model's `period`, guesses must fit it."""

    def __init__(
        self,
        head: Head,
        headers: Sequence[Header],
        free: Sequence[int],
        options: ReadOptions,
        period: float | None = None,
    ) -> None:
        self._head, self._headers, self._free = head, headers, free
        self._options, self._period = options, period
        self._kinds, self._sample = head.table.kinds, head.table.sample
        self._stamps = [at for at in free if self._kinds[at] == "stamp"]
        self._numbers = [at for at in free if self._kinds[at] == "number"]

    def first_seconds(self, timing: Timing) -> Floats | None:
        """The times of the first rows; None if they cannot be read."""
        chunk = {at: self._sample(at) for at in timing.positions}
        if timing.form == "stamps":
            texts = (at for at in timing.columns if self._kinds[at] != "number")
            chunk |= {at: pa.array(chunk[at], pa.string()) for at in texts}
        try:
            return timing.seconds(chunk, Clock("", self._options.date_order, Notes()))
        except StefdiError:
            return None

    def is_sound(self, timing: Timing, head: Head | None = None) -> bool:
        """Whether it runs one way in the first rows, and finely enough to place them."""
        seconds = self.first_seconds(timing)
        if seconds is None:
            return False
        steps = (head or self._head).steps(seconds)
        forward, back = share(steps > 0), share(steps < 0)
        return not len(steps) or (min(forward, back) == 0 and forward + back > 0.45)

    def _known(self, position: int) -> Floats:
        values = self._sample(position)
        return np.asarray(values[np.isfinite(values)])

    def _is_date(self, position: int) -> bool:
        cells = self._sample(position)[:200]
        return not any(re.search(r":", re.sub(r"00:00(:00[.0]*)?$", "", cell)) for cell in cells)

    def _is_time_of_day(self, position: int) -> bool:
        return bool(re.match(r"\d\d?:\d\d", self._sample(position)[0]))

    def _of_stamps(self, position: int) -> Timing:
        """With the date or the time of day that it lacks, if a column has that."""
        others = sorted(
            self._stamps, key=lambda at: (self._headers[at].key != "date", abs(at - position))
        )
        others = [at for at in others if at != position]
        if self._is_time_of_day(position):
            if date := [*filter(self._is_date, others), *self._dates_in_digits(position)][:1]:
                return Timing((date[0], position), "stamps")
        elif others and self._is_date(position):
            for at in filter(self._is_time_of_day, others):
                return Timing((position, at), "stamps")
        return Timing((position,), "stamps")

    def _is_day_number(self, position: int) -> bool:
        values, steps = self._known(position), self._head.steps(self._sample(position))
        if not len(steps) or not any(low < values[0] < high for low, high, _ in _DAY_NUMBERS):
            return False
        if {"date", "jd", "mjd", "datenum"} & set(words_of(self._headers[position].name)):
            return True
        seconds = usual_step(np.abs(steps)) * DAY
        return bool((np.abs(seconds / _ROUND_PERIODS - 1) < 1e-3).any())

    def _dated(self, timing: Timing) -> Timing:
        """Days of a calendar become dates, unless the rows are too close for whole milliseconds."""
        if timing.form != "numbers" or timing.scale != DAY:
            return timing
        header, days = self._headers[timing.columns[0]], self._sample(timing.columns[0])
        first = next((own for low, high, own in _DAY_NUMBERS if low < days[0] < high), None)
        step = usual_step(np.abs(self._head.steps(days))) * DAY
        if first is None or 0 < step < 0.99 * _ROUND_PERIODS[0]:
            return timing
        if days[0] < _DAY_NUMBERS[0][1] and ("mjd" in header.key or days[0] > _MJD_FROM):
            first = "modified Julian days"
        remark = f"{timing.remark} The dates in {header.name!r} were read as {first}.".strip()
        return replace(timing, day_of_1970=DAY_COUNTS[first], remark=remark)

    def _misfit(self, position: int, scale: float) -> float:
        """The logarithm of the factor between its step and the model's; infinite if unknown."""
        steps = np.abs(self._head.steps(self._sample(position)))
        if not self._period or not (steps > 0).any():
            return np.inf
        return float(abs(np.log(np.median(steps[steps > 0]) * scale / self._period)))

    def _fits_model(self, position: int, scale: float) -> bool:
        return self._misfit(position, scale) < 3 * RATE_TOLERANCE

    def _of_numbers(self, position: int) -> Timing:
        header, timing = self._headers[position], Timing((position,), "numbers")
        if header.unit and not may_be_time(header):
            return replace(timing, scale=conversion("time", header.unit, "s")[0])
        values, stated = self._known(position), time_unit(header)
        if stated or not len(values):
            return replace(timing, scale=stated or 1.0)
        unit = _epoch_unit(values)
        if digits := self._in_digits(position) or self._without_century(position):
            return digits
        # A model may have been trained on such times as if they were seconds.
        if self._fits_model(position, 1.0):
            return timing
        wrong = "If that is wrong, give its unit, as in --unit time=s."
        if unit and unit != "s":
            remark = f"{header.name!r} was read as {unit} since 1970, from its size. {wrong}"
            return replace(timing, scale=SCALES[unit], remark=remark)
        if self._is_day_number(position):
            remark = f"{header.name!r} was read as days, from its size and step. {wrong}"
            return replace(timing, scale=DAY, remark=remark)
        step = usual_step(np.abs(self._head.steps(self._sample(position))))
        if not unit and not self._period and is_whole(values) and step >= _LONG_STEP:
            remark = (
                f"{header.name!r} has no unit and was read as seconds, which puts rows {step:,.0f} "
                "s apart. Another unit is given as in --unit time=ms."
            )
            return replace(timing, remark=remark)
        return timing

    def _dates_in_digits(self, position: int) -> list[int]:
        """Columns such as 20260131, by their name or just before the time of day at `position`."""
        near = (at for at in self._numbers if at == position - 1 or "date" in self._headers[at].key)
        dates = (Timing((at,), "digits", digits=8) for at in near if at != position)
        return [each.columns[0] for each in dates if self.first_seconds(each) is not None]

    def _in_digits(self, position: int) -> Timing | None:
        """Times such as 20260131 or 20260131120000, or 120000 beside a date."""
        values = self._known(position)
        for date in self._dates_in_digits(position) if is_whole(values) else ():
            # Small times are hours and minutes only if the date shows that they fill the day.
            is_short = values.max() <= 2400
            timing = Timing((date, position), "digits", digits=12 if is_short else 14)
            is_told = not is_short or (values.max() > 100 and np.ptp(self._known(date)) > 0)
            if is_told and self.first_seconds(timing) is not None:
                return timing
        digits = len(f"{values[0]:.0f}") if len(values) else 0
        if digits not in DIGITS or not (digits == 14 or is_whole(values)):
            return None
        timing = Timing((position,), "digits", digits=digits)
        if (seconds := self.first_seconds(timing)) is None or digits in (12, 14, 17):
            return None if seconds is None else timing
        # A model may have been trained on such dates as if they were seconds.
        if digits < 12 and self._fits_model(position, 1.0):
            return None
        # An epoch or a count can look like a date, but is then less even on the calendar.
        dated, plain = (self._head.steps(own) for own in (seconds, self._sample(position)))
        gain = evenness(dated[dated != 0], 0.01) - evenness(plain[plain != 0], 0.01)
        is_named = "date" in self._headers[position].key and digits < 10
        return timing if gain > 0 or is_named or (digits == 8 and gain == 0) else None

    def _without_century(self, position: int) -> Timing | None:
        """Times such as 260131120000. Other numbers soon have a minute or a second beyond 60."""
        values = self._known(position)
        if not len(values) or not 1e11 <= values[0] < 1e12 or _epoch_unit(values):
            return None
        remark = (
            f"{self._headers[position].name!r} was read as YYMMDDhhmmss. If that is wrong, give "
            "its unit, as in --unit time=s."
        )
        timing = Timing((position,), "digits", digits=12, lacks_century=True, remark=remark)
        if (seconds := self.first_seconds(timing)) is None:
            return None
        # A model may have been trained on such times as if they were seconds.
        step = usual_step(np.abs(self._head.steps(seconds)))
        fits = self._period and abs(step / self._period - 1) <= RATE_TOLERANCE
        return None if self._fits_model(position, 1.0) and not fits else timing

    def of_column(self, position: int) -> Timing:
        is_number = self._kinds[position] == "number"
        return self._of_numbers(position) if is_number else self._of_stamps(position)

    def _calendar(self) -> Iterator[Timing]:
        found = {
            field: at
            for field, names in CALENDAR.items()
            for at in self._numbers
            if self._headers[at].key in names and is_whole(self._sample(at) * (field != "second"))
        }
        timing = Timing(tuple(found.values()), "calendar", fields=tuple(found))
        if {"year", "day"} <= set(found) and ("hour" in found or self.is_sound(timing)):
            yield timing

    def _named(self) -> Iterator[int]:
        for name in TIME_NAMES:
            for at in self._free:
                header = self._headers[at]
                # T is as often a temperature.
                if header.key == name and (name != "t" or self._is_t_a_time(at)):
                    yield at

    def _is_t_a_time(self, position: int) -> bool:
        header = self._headers[position]
        unit = parse_unit(header.unit)
        return unit.quantity == "time" if unit else header.name != "T"

    def _evidence(self, position: int) -> int:
        """How surely a column of numbers is a clock; 0 if it is not."""
        header, values = self._headers[position], self._sample(position)
        steps = self._head.steps(values)
        is_capital_t = header == Header("T")
        # The channels that a model names are not free, and count all the same.
        if len(steps) < 3 or self._kinds.count("number") < 2:
            return 0
        # Simulators write their axis again beside each trace, and name it after the trace.
        is_rising_first = position == 0 and not header.unit and share(steps > 0) > 0.9
        if is_rising_first and any(is_copy(values, self._sample(at)) for at in self._numbers[1:]):
            return 2 + has_time_name(header)
        if not (may_be_time(header) or is_capital_t):
            return 0
        dated = self._in_digits(position) or self._without_century(position)
        if dated and self.is_sound(dated):
            return 2 + has_time_name(header) + len(dated.columns)
        epoch = _epoch_unit(self._known(position))
        is_first = all(self._counts_rows(at) for at in self._numbers if at < position)
        # Packets come in bursts, so an epoch need not be even. A total can be as large as one in
        # seconds, though, so that must come first or have no name.
        is_epoch = epoch is not None and not has_counter_name(header)
        is_epoch &= epoch != "s" or is_first or not self._head.table.has_header
        is_named, has_unit = has_time_name(header), time_unit(header) is not None
        forward, back = share(steps > 0), share(steps < 0)
        is_onward = epoch or any(map(_ONWARD_WORD.fullmatch, words_of(header.name)))
        if is_onward and back > forward:
            steps, forward, back = -steps, back, forward
        # A clock that is too coarse for a burst repeats its times, but never goes back.
        if forward < 0.9 and (back or forward <= 0.45 or not (is_named or is_epoch)):
            longest_burst = _LONGEST_BURST if is_first else _LONGEST_LATER_BURST
            return int(is_epoch and not back and forward > 1 / longest_burst)
        is_steady = evenness(steps, 0.3) > 0.8
        if is_named or (has_unit and (is_steady or position == 0)):
            is_partial = bool({"step", "received", "reception"} & set(words_of(header.name)))
            return 3 + has_unit + is_named - 2 * is_partial - (back > 0)
        if is_epoch or (epoch and is_steady):
            return 2
        # With only its values to go by, it must come first, and be as even as print allows.
        is_count = is_whole(values) and np.median(steps) == 1
        is_even = evenness(steps, 0.02) > 0.95 and len(steps) >= MIN_JUDGED_STEPS
        is_axis = header.key in _AXIS_KEYS[1:] or (header.key == "x" and is_even)
        is_axis |= is_even and is_first and not (is_count or is_capital_t or back)
        is_axis &= not (has_counter_name(header) and is_whole(values))
        return int(is_axis and not (is_count and (header.key == "x" or self._head.table.timebase)))

    def _counts_rows(self, position: int) -> bool:
        return share(self._head.steps(self._sample(position)) == 1) > 0.9

    def _guesses(self) -> Iterator[Timing]:
        scores = {at: self._evidence(at) for at in self._numbers}
        for at in sorted(filter(scores.get, scores), key=lambda at: -scores[at]):
            timing, header = replace(self._of_numbers(at), is_guess=True), self._headers[at]
            said = f"{header.name or at + 1!r} rises like a clock, so it was taken as the time"
            other = "If it is a signal, name it in --channels."
            is_epoch = _epoch_unit(self._known(at)) is not None
            if time_unit(header) or timing.scale != 1 or is_epoch or timing.form == "digits":
                yield replace(timing, remark=f"{said}. {timing.remark or other}")
                continue
            # Its unit is unknown, so it is no reason to refuse what a model could read.
            stated = self._head.table.timebase
            units = [unit for unit, scale in SCALES.items() if self._fits_model(at, scale)]
            if stated and not self._period:
                step = abs(np.median(self._head.steps(self._sample(at)))) / stated.period
                units = [unit for unit, scale in SCALES.items() if abs(step * scale - 1) < 0.1]
            for unit in units if self._period or stated else ["s"]:
                remark = f"{said}, in {unit}. Another unit is given as in --unit time=ms. {other}"
                yield replace(timing, scale=SCALES[unit], remark=remark)

    def _with_fraction(self, timing: Timing) -> Timing:
        """Whole seconds in one column may have the rest in another."""
        for at in self._numbers:
            header = self._headers[at]
            if at in timing.columns or not _FRACTION.fullmatch(header.key):
                continue
            seconds, values = self.first_seconds(timing), self._known(at)
            is_fraction = "frac" in header.key or "sub" in header.key
            scale = parse_unit(header.key.removeprefix("time")) if not is_fraction else None
            factor = scale.factor if scale else time_unit(header) or 1.0
            is_timely = "sec" in header.key or "time" in header.key or scale is not None
            if seconds is None or not is_timely or not is_whole(seconds) or not len(values):
                continue
            if values.min() >= 0 and values.max() * factor < 1:
                return replace(timing, fraction=(at, factor))
        return timing

    def by_name(self) -> Timing | None:
        """A column with a usual name, or else the first of timestamps."""
        position = next(self._named(), self._stamps[0] if self._stamps else None)
        if position is None:
            return None
        timing = self.of_column(position)
        # A time with no date, beside whole timestamps, is most often the time within a step.
        is_alone = timing.form == "stamps" and len(timing.columns) == 1 and self._stamps[1:]
        if is_alone and not self.is_chosen and self._is_time_of_day(position):
            whole = (self._of_stamps(at) for at in self._stamps if not self._is_time_of_day(at))
            timing = next(filter(self.is_sound, whole), timing)
        return timing

    @property
    def is_chosen(self) -> bool:
        return any(Header.parse(name).key == "time" for name in self._options.columns)

    def _as_in_training(self) -> Timing | None:
        """The clock that the model's training took, in its unit unless the values show another."""
        known = self._options.precedent
        columns = (at for at in (*self._stamps, *self._numbers) if known.clock)
        position = next((at for at in columns if self._headers[at].name == known.clock), None)
        if position is None:
            return None
        timing = next((own for own in self._calendar() if position in own.columns), None)
        timing = timing or self.of_column(position)
        header = self._headers[position]
        # A unit wins if the user gives it, or if the header has gained it since the training.
        is_stated = bool({"time", header.key} & {*map(name_key, self._options.units)}) or (
            header.unit and self._head.table.headers[position] not in known.headers
        )
        if known.clock_scale and position in self._numbers and not is_stated:
            values = self._known(position)
            is_told = header.unit or timing.form != "numbers" or _epoch_unit(values)
            misfits = [self._misfit(position, own) for own in (timing.scale, known.clock_scale)]
            is_other = is_told or misfits[0] < misfits[1]
            if self._fits_model(position, known.clock_scale) or not is_other:
                timing = Timing((position,), "numbers", known.clock_scale)
        is_carried = timing.form == "numbers" and timing.scale == known.clock_scale
        unit = f", in units of {timing.scale:g} s" * is_carried
        remark = (
            f"{known.clock!r} was taken as the time{unit}, as in the model's training file. "
            f"--column time=COLUMN and --unit time=UNIT choose. {timing.remark}"
        ).strip()
        return self._with_fraction(replace(timing, is_guess=known.is_clock_guessed, remark=remark))

    def best(self) -> Timing | None:
        """The training's clock if that still serves, or else the one that the table offers."""
        own, known = self._offered(), self._as_in_training()
        if own and known and own.columns != known.columns:
            is_better = self.is_chosen or (self.is_sound(own) and not self.is_sound(known))
            known = None if is_better else known
        found = known or own
        return found and self._dated(found)

    def _offered(self) -> Timing | None:
        """The column by name, unless it restarts or repeats and another does not."""
        named = self.by_name()
        if named and not self.is_chosen and self._headers[named.columns[0]].key == "seconds":
            named = next(self._calendar(), named)
        named = named and self._with_fraction(named)
        others = [at for at in self._stamps if not named or at not in named.columns]
        # A day with no year, as in `136, 23:51:40`, is most often a clock's seconds spelt out.
        is_spelt = named and _DAY_AND_TIME.match(str(self._sample(named.columns[0])[0]))
        if named and (self.is_chosen or (self.is_sound(named) and not is_spelt)):
            return named
        if not named:
            found = next(self._calendar(), None) or self._coarse_with_fraction()
            found = found or next(self._guesses(), None)
            return found and self._with_fraction(found)
        for other in (*self._calendar(), *map(self._of_stamps, others), *self._guesses()):
            header = self._headers[other.columns[0]]
            is_plain = other.form != "numbers" or has_time_name(header) or time_unit(header)
            if is_plain and self.is_sound(other) and not self._has_series(named):
                first = self._headers[named.columns[-1]].name
                fault = "has no year" if is_spelt else "restarts or repeats"
                remark = (
                    f"{first!r} {fault}, so {header.name!r} was taken as the time. "
                    "--column time=COLUMN chooses."
                )
                return replace(other, remark=remark)
        return named

    def _coarse_with_fraction(self) -> Timing | None:
        named = (at for at in self._numbers if has_time_name(self._headers[at]))
        joined = (self._with_fraction(self._of_numbers(at)) for at in named)
        return next((each for each in joined if each.fraction and self.is_sound(each)), None)

    def _has_series(self, timing: Timing) -> bool:
        """Whether times repeat because rows of several series are interleaved."""
        seconds = self.first_seconds(timing)
        repeats = seconds is not None and share(self._head.steps(seconds) == 0) > 0.3
        return repeats and self.splitter(timing) is not None

    def splitter(self, timing: Timing) -> int | None:
        """A column whose values each have a sound time of their own, where the table has none."""
        if self.is_sound(timing):
            return None
        for at in sorted(self._free, key=lambda at: self._kinds[at] != "text"):
            values = self._sample(at)
            is_key = self._kinds[at] == "text" or (
                at in self._numbers and not self._headers[at].unit and is_whole(values)
            )
            if (
                at in timing.positions
                or not is_key
                or quantity_named(self._headers[at].name) not in (None, "other")
            ):
                continue
            if 1 < len(set(values)) <= len(values) / 4 and self.is_sound(
                timing, self._head.split_by(at)
            ):
                return at
        return None
