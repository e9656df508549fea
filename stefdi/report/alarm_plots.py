"""The plots of a monitor's page: each watch as the core saw it, and what shows each alarm."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stefdi.core import monitor_stage as tests
from stefdi.core.engine import MAX_COUNT, MID_COUNT, Input
from stefdi.core.monitor_engine import SCORE_ONE
from stefdi.core.monitor_stage import REASONS, Role
from stefdi.core.relation_stage import LONG_ROWS, MAX_RELATIONS, RELATION_TEST, SHORT_ROWS
from stefdi.inference.alarm_spans import Alarm
from stefdi.inference.alarm_table import Monitored
from stefdi.inference.monitoring import LIMIT_NAMES
from stefdi.inference.watch_traces import FROM_MEDIAN, has_expectation, measure_key, watch_traces
from stefdi.report.clock import Clock
from stefdi.report.explorer import Level, Line, Plot, parting_plot, plot_key
from stefdi.report.series import Series, Track, Wanted, series_for
from stefdi.report.words import roughly, titled
from stefdi.support.progress import Progress

_MEASURES = {
    tests.SIBLINGS: f"mean distance from its siblings over {tests.APART_ROWS} rows",
    tests.SWING: f"mean distance from its long mean over {tests.LONG_ROWS} rows",
    tests.ACTIVITY: f"mean size of a step over {tests.ACTIVITY_ROWS} rows",
    tests.ROUGHNESS: f"mean size of a spike over {tests.ACTIVITY_ROWS} rows",
    tests.LONG_MEAN: f"mean over {tests.LONG_ROWS} rows",
    tests.SHORT_MEAN: f"mean over {tests.SHORT_ROWS} rows",
    tests.STUCK: "time at one value",
    tests.DWELL: "time in one part of its range",
    tests.STEP: "change since the last reading",
    tests.SPIKE: "spike in the row before",
}
_CELL_MEASURES = _MEASURES | {
    tests.LEVEL: "distance from its place, less the slack that the pack is given",
    tests.SHORT_MEAN: f"mean distance from its place over {tests.SHORT_ROWS} rows",
    tests.LONG_MEAN: f"mean distance from its place over {tests.APART_ROWS} rows",
    tests.ROUGHNESS: "noise beyond what its siblings explain",
}
# How many rows each of these tests looks back over.
_MEMORIES = {
    tests.SIBLINGS: tests.APART_ROWS,
    tests.SWING: tests.LONG_ROWS,
    tests.ACTIVITY: tests.ACTIVITY_ROWS,
    tests.ROUGHNESS: tests.ACTIVITY_ROWS,
    tests.LONG_MEAN: tests.LONG_ROWS,
    tests.SHORT_MEAN: tests.SHORT_ROWS,
}
_PASSED = "the bound that was passed"
_SET_ASIDE = "If the pack splits, the core sets this aside, so as to blame no cell for its side."


class Shown(NamedTuple):
    """The plots that show an alarm, and its own level on one of them."""

    plots: list[str]
    levels: dict[str, Level]


def _counts(scale: Input, *sides: str) -> Track:
    return Track(sides or ("least", "most"), 2.0**scale.exponent, float(scale.values(0)), True)


class AlarmPlots:
    """`alarms` are those that the page lists. The series are numbered as the watches are."""

    def __init__(self, monitored: Monitored, alarms: Sequence[Alarm]) -> None:
        self._rows, self._monitor, self._alarms = monitored.rows, monitored.monitor, alarms
        self._records, self._channels = self._monitor.stage.watches, self._rows.values.shape[1]
        self._watches = range(len(self._records))
        self._tests: list[set[int]] = [set() for _ in self._watches]
        for alarm in alarms:
            if (test := int(alarm.finding["test"])) in self._measures(alarm.watch):
                self._tests[alarm.watch].add(test)
        self._siblings: dict[int, Sequence[int]] = {}
        for group in self._monitor.stage.groups:
            self._siblings |= {c: [s for s in group.channels if s != c] for c in group.channels}
        for watch, pack in enumerate(self._monitor.stage.packs, self._channels):
            self._siblings[watch] = pack.channels
        self._split = {each.watch for each in alarms if self._is_split(each)}
        self._parted = {cell for pack in self._split for cell in self._siblings[pack]}

    def _is_split(self, alarm: Alarm) -> bool:
        return (
            alarm.watch >= self._channels and REASONS[alarm.finding["reason"]] == "below siblings"
        )

    def _is_cell(self, watch: int) -> bool:
        return bool(self._records["role"][watch] == Role.CELL)

    def _measures(self, watch: int) -> dict[int, str]:
        if self._monitor.relations.is_context(watch):
            return {}
        return _CELL_MEASURES if self._is_cell(watch) else _MEASURES

    def _measure_track(self, watch: int, test: int) -> Track:
        scale = self._monitor.scales[watch]
        if test in (tests.STUCK, tests.DWELL):
            return Track(gain=100 / tests.RUN_BOUND, is_counts=True)
        if test in (tests.SHORT_MEAN, tests.LONG_MEAN) and not self._is_cell(watch):
            return _counts(scale)
        return Track(gain=2.0**scale.exponent / tests.per_count(test), is_counts=True)

    def _tracks(self, watch: int) -> dict[str, Track]:
        scale = self._monitor.scales[watch]
        tracks = {
            "reading": Track(offset=float(scale.values(MID_COUNT))),
            "low": _counts(scale, "least"),
            "high": _counts(scale, "most"),
            "score": Track(("most",), 1 / SCORE_ONE, is_counts=True),
        }
        if has_expectation(self._monitor, watch):
            tracks["expected"] = _counts(scale)
            tracks["distance"] = Track(gain=2.0**scale.exponent, is_counts=True)
        if watch in self._parted:
            tracks[FROM_MEDIAN] = Track(gain=2.0**scale.exponent, is_counts=True)
        return tracks | {measure_key(t): self._measure_track(watch, t) for t in self._tests[watch]}

    def _inputs(self, channel: int, index: int | None = None) -> list[int]:
        """The other channels that one of its relations reads, or that any does."""
        relations = self._monitor.relations.judging(channel)
        relations = relations if index is None else relations[index : index + 1]
        found = [c.channel for each in relations for c in each.conditions]
        found += [c for each in relations for c in sorted(each.inputs)]
        return [each for each in dict.fromkeys(found) if each != channel]

    def series(self, clock: Clock, progress: Progress) -> list[Series]:
        onsets: list[list[int]] = [[] for _ in self._watches]
        nearby: list[list[int]] = [[] for _ in self._watches]
        for alarm in sorted(self._alarms, key=lambda each: each.last is not None):
            onsets[alarm.watch].append(alarm.first)
            nearby[alarm.watch] += [] if alarm.last is None else [alarm.last]
            others = list(self._siblings.get(alarm.watch, ()))
            if alarm.finding["test"] == RELATION_TEST:
                channel, index = divmod(int(alarm.finding["bound"]), MAX_RELATIONS)
                others += {channel, *self._inputs(channel, index)} - {alarm.watch}
            for other in others:
                nearby[other].append(alarm.first)
        wanted = [Wanted(self._tracks(w), onsets[w], nearby[w]) for w in self._watches]
        series = series_for(wanted, clock)
        for batch, watch, traces in watch_traces(
            self._monitor, self._rows, self._tests, self._split
        ):
            if watch == 0:
                progress("Drawing the report", batch.start / len(clock))
            # A channel is drawn as it was read, even where it is beyond the model's counts.
            is_pack, scale = watch >= self._channels, self._monitor.scales[watch]
            values = scale.values(traces["count"]) if is_pack else self._rows.values[batch, watch]
            reading = values - series[watch].tracks["reading"].offset
            series[watch].add(batch.start, {**traces, "reading": reading})
        return series

    def _sibling_lines(self, watch: int, track: str) -> list[Line]:
        name = "its siblings" if watch < self._channels else "its cells"
        return [Line(each, track, name, "sibling") for each in self._siblings.get(watch, ())]

    def _levels(self, watch: int) -> list[Level]:
        """The model's own range for the reading, and its fixed limits."""
        scale, limits = self._monitor.scales[watch], self._records["limits"][watch].tolist()
        is_level = self._measures(watch) and not self._is_cell(watch)
        bounds = self._records["tests"]["bound"][watch, tests.LEVEL].tolist() if is_level else []
        return [
            Level(float(scale.values(count)), "the model's range", "range")
            for count in bounds
            if 0 < count < MAX_COUNT
        ] + [
            Level(float(scale.values(count)), f"{colour} limit", colour)
            for name, count in zip(LIMIT_NAMES, limits, strict=True)
            for colour in ("red", "yellow")
            if name.startswith(colour) and 0 < count < MAX_COUNT
        ]

    def _reading_plot(self, watch: int) -> Plot:
        monitor, scale = self._monitor, self._monitor.scales[watch]
        lines, notes = self._sibling_lines(watch, "reading"), []
        if not monitor.relations.is_context(watch):
            lines.insert(0, Line(watch, "low", "expected range", "band", "high"))
        for relation in monitor.relations.judging(watch):
            condition = monitor.relations.conditions(relation)
            equation = monitor.relations.equation(watch, relation)
            notes.append(equation + f", while {condition}" * bool(condition))
        if notes:
            lines.append(Line(watch, "expected", "expected by its relation", "expected"))
        name = "reading" if watch < self._channels else "median of the sound cells"
        words = (
            monitor.model.description.states.get(scale.name, ()) if watch < self._channels else ()
        )
        return Plot(
            titled(monitor.names[watch], scale.unit),
            [*lines, Line(watch, "reading", name)],
            "\n".join(notes),
            self._levels(watch),
            watch,
            scale.values(self._records["valid"][watch]).tolist(),
            [*words, "new word"] if words else (),  # Every unseen word has the next code.
        )

    def _distance_plot(self, watch: int) -> Plot:
        name, scale = self._monitor.names[watch], self._monitor.scales[watch]
        if self._is_cell(watch):
            title = "distance from its place among its siblings"
            note = f"{_SET_ASIDE} It is then blank."
            lines = self._sibling_lines(watch, "distance")
        else:
            title, lines = "reading less the expected value", []
            relations, step = self._monitor.relations.judging(watch), 2.0**scale.exponent
            short = " or ".join(f"±{roughly(r.tolerance * step, scale.unit)}" for r in relations)
            long = " or ".join(
                f"±{roughly(r.long_tolerance * step, scale.unit)}" for r in relations
            )
            note = (
                f"The mean of this distance must stay within {short} over {SHORT_ROWS} rows, and "
                f"within {long} over {LONG_ROWS} rows"
                f"{', by the relation that applies' * (len(relations) > 1)}. "
                "It is blank where no relation judges."
            )
        lines += [Line(watch, "distance", "distance")]
        zero = Level(0, "as expected")
        return Plot(titled(f"{name}: {title}", scale.unit), lines, note, [zero], watch)

    def _measure_plot(self, watch: int, test: int) -> Plot:
        track, is_run = self._measure_track(watch, test), test in (tests.STUCK, tests.DWELL)
        bounds = self._records["tests"]["bound"][watch, test].tolist()
        levels = [
            Level(count * track.gain + track.offset, "the model's bound")
            for count in bounds[is_run:]
            if abs(count) < MAX_COUNT
        ]
        unit = "% of the most allowed" if is_run else self._monitor.scales[watch].unit
        title = titled(f"{self._monitor.names[watch]}: {self._measures(watch)[test]}", unit)
        is_distance = self._is_cell(watch) and test in (
            tests.LEVEL,
            tests.SHORT_MEAN,
            tests.LONG_MEAN,
        )
        line = Line(watch, measure_key(test), "what the test saw")
        return Plot(title, [line], f"{_SET_ASIDE} It is then 0." * is_distance, levels, watch)

    @property
    def plots(self) -> dict[str, Plot]:
        plots = {}
        for watch in self._watches:
            plots[plot_key(watch)] = self._reading_plot(watch)
            if has_expectation(self._monitor, watch):
                plots[plot_key(watch, "distance")] = self._distance_plot(watch)
            if watch in self._split:
                names, unit = self._monitor.names, self._monitor.scales[watch].unit
                cells = {cell: names[cell] for cell in self._siblings[watch]}
                parting = parting_plot(watch, names[watch], unit, cells, FROM_MEDIAN)
                plots[plot_key(watch, "parting")] = parting
            for test in self._tests[watch]:
                plots[plot_key(watch, measure_key(test))] = self._measure_plot(watch, test)
            plots[plot_key(watch, "score")] = Plot(
                f"{self._monitor.names[watch]}: the highest score of its tests",
                [Line(watch, "score", "score")],
                "A score that stays over 1 raises an alarm. It may fall once that has settled.",
                [Level(1, "bound")],
                watch,
            )
        return plots

    def _own(self, watch: int) -> list[str]:
        distance = [plot_key(watch, "distance")] * has_expectation(self._monitor, watch)
        return [plot_key(watch), *distance]

    def of_watch(self, watch: int) -> list[str]:
        measures = [plot_key(watch, measure_key(test)) for test in sorted(self._tests[watch])]
        inputs = map(plot_key, self._inputs(watch))
        parting = [plot_key(watch, "parting")] * (watch in self._split)
        return [*self._own(watch), *parting, plot_key(watch, "score"), *measures, *inputs]

    def _of_relation(self, alarm: Alarm) -> Shown:
        """The broken relation may be another channel's, for which this one is blamed."""
        channel, index = divmod(int(alarm.finding["bound"]), MAX_RELATIONS)
        inputs = map(plot_key, self._inputs(channel, index))
        plots = [plot_key(alarm.watch), *self._own(channel), *inputs, plot_key(channel, "score")]
        levels = {}
        if not self._monitor.relations.judging(channel):
            expected = float(self._monitor.scales[channel].values(alarm.finding["value"]))
            levels[plot_key(channel)] = Level(expected, "expected from its own past", "point")
        return Shown(list(dict.fromkeys(plots)), levels)

    def of_alarm(self, alarm: Alarm) -> Shown:
        watch, test, bound = alarm.watch, int(alarm.finding["test"]), int(alarm.finding["bound"])
        if test == RELATION_TEST:
            return self._of_relation(alarm)
        if self._is_split(alarm):
            return Shown([plot_key(watch, "parting"), plot_key(watch)], {})
        plots, levels = self._own(watch), {}
        is_limit = REASONS[alarm.finding["reason"]].startswith(("red", "yellow"))
        if test in self._tests[watch]:
            track = self._measure_track(watch, test)
            plots.append(plot_key(watch, measure_key(test)))
            levels[plots[-1]] = Level(bound * track.gain + track.offset, _PASSED, "passed")
        elif is_limit or (test == tests.LEVEL and self._measures(watch)):
            value = float(self._monitor.scales[watch].values(bound))
            levels[plots[0]] = Level(value, _PASSED, "passed")
        elif test == tests.TESTS and np.isfinite(value := self._unjudged(alarm)):
            levels[plots[0]] = Level(value, "the reading that is out of range", "point")
        return Shown([*plots, plot_key(watch, "score")], levels)

    def first_sign(self, alarm: Alarm) -> int:
        """A row at or before the first that its test counted. It may precede the run's start."""
        watch, test = alarm.watch, int(alarm.finding["test"])
        if test not in self._tests[watch]:
            return alarm.first
        if test == tests.LONG_MEAN and self._is_cell(watch):
            return alarm.first - tests.APART_ROWS
        if test not in (tests.STUCK, tests.DWELL):
            return alarm.first - _MEMORIES.get(test, 0)
        rows = max(int(self._monitor.explain(watch, alarm.finding).value), 1)
        if test == tests.STUCK and watch < self._channels:
            # The test does not count blank rows, nor those in which a cell's siblings were still.
            values, count = self._rows.values[:, watch], 2.0 ** self._monitor.scales[watch].exponent
            frozen = float(self._monitor.scales[watch].values(alarm.finding["reading"]))
            while (
                rows < alarm.first
                and not (np.abs(values[alarm.first - rows : alarm.first] - frozen) > count).any()
            ):
                rows += rows // 4 + 1
        return alarm.first - rows

    def _unjudged(self, alarm: Alarm) -> float:
        """The reading that has raised an alarm by being out of range, or else NaN."""
        is_out = REASONS[alarm.finding["reason"]] == "out of range" and alarm.watch < self._channels
        return float(self._rows.values[alarm.first, alarm.watch]) if is_out else np.nan
