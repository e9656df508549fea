"""A monitor of solar arrays, which is given the daylight alone.

The core takes a hundred rows or more to end an alarm, which is days at a reading every 15 minutes.
Nor does it end one while the device's gain is over half of a tolerance. So here a window whose
residuals show a repair starts the device's watches anew.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.modelfile import WINDOW_BOUNDS
from stefdi.core.monitor_engine import NOT_JUDGED, Findings, States
from stefdi.core.monitor_stage import REASONS
from stefdi.core.relation_stage import RELATION_TEST
from stefdi.errors import StefdiError
from stefdi.fleet.daylight import DAY_SECONDS
from stefdi.fleet.repairs import Repairs
from stefdi.fleet.residuals import (
    JUDGED_SHARE,
    MARGIN,
    Bounds,
    Measures,
    Residuals,
    departures,
    with_window,
)
from stefdi.fleet.row_judges import HEALTHY, NO_READING, Readings, RowJudge, Seen
from stefdi.fleet.scorers import Sequel
from stefdi.inference.monitoring import Monitor
from stefdi.methods.monitor.relations.arrays import DAYLIGHT, array_of
from stefdi.support.arrays import Floats, Integers

# These are shares of the judged readings that are outside a tolerance. Over the first, a window is
# in doubt. A repair must stay within the second. With lower ones, noise would pass for a fault.
DOUBTED_SHARE, REPAIRED_SHARE = 1 / 2, 1 / 4
# A reading that stays at one count while this share is expected of it may be frozen. With less, a
# coarse sensor would often be in doubt.
FROZEN_MOVE = 0.02
HUNG_ROWS = 4  # Fewer rows than this may all be the same by chance.
# These name the facts that such a monitor has in the record of its training.
DARK_OUTPUT, CLIPPING_LIGHT = "most_output_in_the_dark", "may_clip_from_irradiance"
SLOT_SECONDS = "seconds_between_slots"
NOISY, HIGH, LOW = ASTRAY = [REASONS.index(each) for each in ("noisy", "high", "low")]


def array_facts(
    dark_output: float,
    clipping_light: float | None,
    period: float,
    outputs: Sequence[str],
    bounds: Bounds,
) -> dict[str, Any]:
    """What such a monitor has among the facts of its training, mostly to three figures."""

    def rounded(value: float) -> float:
        return float(f"{value:.3g}")

    return {
        DARK_OUTPUT: rounded(dark_output),
        CLIPPING_LIGHT: clipping_light and rounded(clipping_light),
        SLOT_SECONDS: period,
        WINDOW_BOUNDS: [
            {"channel": name} | {key: rounded(own[at]) for key, own in bounds._asdict().items()}
            for at, name in enumerate(outputs)
        ],
    }


class ArrayJudge(RowJudge):
    period: float

    def __init__(self, monitor: Monitor) -> None:
        super().__init__(monitor)
        description = monitor.model.description
        array, facts = array_of(description.channels), description.training
        try:
            self._dark_output, self.period = float(facts[DARK_OUTPUT]), float(facts[SLOT_SECONDS])
            clipping = float(facts[CLIPPING_LIGHT] or np.inf)
            rows = [[each[key] for key in Bounds._fields] for each in facts[WINDOW_BOUNDS]]
            self._bounds = Bounds(*np.array(rows, float).T)
        except (KeyError, TypeError, ValueError):
            array = None
        if array is None or len(array.outputs) != len(rows) or not 0 < self.period <= DAY_SECONDS:
            raise StefdiError(f"{monitor.model.name} is damaged, or needs a newer stefdi.")
        self._array, self._residuals = array, Residuals(monitor, array, clipping)
        self._repairs = Repairs(array, self._bounds.fall)
        self._tick_seconds = description.period or self.period
        self._fresh = monitor.fresh(1).reshape(self.watches, -1)
        self._astray = self.code(np.array(ASTRAY)[:, None], np.array(array.channels))
        self._light_astray = self.code(np.array(ASTRAY), array.light)
        self.memory = np.dtype(
            [
                ("usual", "<f8", (len(rows),)),  # the level of each output's residuals in health
                ("windows", "<i8"),  # how many healthy windows have shown it
                ("alarm", "<i8"),  # the code of the one that stands, until its repair
                ("last_judged", "<i8"),  # that window's number, or 0
                *self._repairs.memory,
            ]
        )

    def rows(self, windows: Floats) -> tuple[Integers, Integers, Floats]:
        light = windows[:, self._array.light]
        window, slot = np.nonzero((light >= DAYLIGHT) & (light < np.inf))
        return window, slot, windows[window, :, slot]

    def has_readings(self, values: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(values[:, self._array.outputs]).any(axis=1))

    def _window_alarms(
        self, measures: Measures, is_judged: NDArray[np.bool_], kept: NDArray[Any]
    ) -> tuple[Integers, Floats]:
        """For each window's outputs, the code of the alarm that its measures raise, and the level
        of its readings that are astray, or else its usual one."""
        bounds, is_clipped = self._bounds, measures.is_clipped[:, None]
        has_fallen = -departures(measures.level, kept["usual"]) > bounds.fall
        has_fallen &= (kept["windows"][:, None] > 0) & ~is_clipped
        has_fallen |= -measures.level > np.where(is_clipped, bounds.clipped_loss, bounds.loss)
        has_fallen &= is_judged[:, None]
        is_rough = (measures.roughness > bounds.roughness) & is_judged[:, None] & ~is_clipped
        # A fault that comes and goes within a window lowers its level too, so that says less.
        reasons = np.where(is_rough, NOISY, LOW)
        codes = self.code(reasons, np.array(self._residuals.channels)) * (is_rough | has_fallen)
        level = np.where(has_fallen, measures.level, measures.broken_level)
        return codes, np.where(np.isfinite(level), level, kept["usual"])

    def _may_still_arc(self, measures: Measures, alarms: Integers) -> NDArray[np.bool_]:
        """An output that was too rough must be as calm as the history, or a weak arc would end
        each time that it dipped under its bound."""
        was_rough = alarms[:, None] == self.code(NOISY, np.array(self._residuals.channels))
        return np.asarray(was_rough & (measures.roughness > self._bounds.roughness / (1 + MARGIN)))

    def _ended(
        self, last: Findings, is_repaired: NDArray[np.bool_], is_over: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """The watches that start anew, from each window's `last` findings.

        The device `is_repaired`, or the fault of one of its outputs `is_over`. An alarm
        that the relations did not raise, such as `stuck`, is left to the core.
        """
        is_ended, own = np.zeros(last.shape, bool), self._array.channels
        is_ended[:, own] = (last["test"][:, own] == RELATION_TEST) & is_repaired[:, None]
        is_ended[:, self._residuals.channels] = is_over & self._residuals.is_explained
        return is_ended & np.isin(last["reason"], [HEALTHY, *ASTRAY])

    def _is_in_doubt(
        self, measures: Measures, is_judged: NDArray[np.bool_], whole_share: Floats
    ) -> NDArray[np.bool_]:
        """`whole_share` of each window's slots have a reading of all the array's channels."""
        is_astray = (measures.outside > DOUBTED_SHARE * measures.judged).any(axis=1)
        is_frozen = (measures.unfollowed > FROZEN_MOVE).any(axis=1) & ~measures.is_clipped
        # A logger that has hung repeats the light too, so nothing else is expected.
        is_frozen |= ((measures.unfollowed == 0) & (measures.judged >= HUNG_ROWS)).all(axis=1)
        # Whole readings that no relation judged are of conditions that the history did not cover.
        is_read = whole_share >= JUDGED_SHARE * self._bounds.slots_read.min()
        return np.asarray(np.where(is_judged, is_astray | is_frozen, is_read))

    def _are_others_judged(self, found: Findings, firsts: Integers, slots: int) -> Any:
        """Whether each window had the channels that are not the array's own."""
        is_needed = ~self.is_slow(slots * self.period / self._tick_seconds)
        is_needed[self._array.channels] = False
        is_judged = found["row_score"][:, is_needed] != NOT_JUDGED
        return np.logical_or.reduceat(is_judged, firsts).all(axis=1)

    def _judge_turn(
        self, rows: Readings, slots: int, states: States, memory: NDArray[Any], seen: Seen
    ) -> None:
        """Judge the rows of at most one window of each device, and fill in those of `seen`."""
        counts, repairs = self.monitor.counts(rows.values), self._repairs
        found = self.monitor.engine.step(counts, rows.ticks, rows.devices, states)
        firsts = np.flatnonzero(np.diff(rows.window, prepend=-1))
        at, devices = rows.window[firsts], rows.devices[firsts]
        measures, kept = self._residuals.measure(found, counts, firsts), memory[devices]
        is_judged = measures.are_enough(slots * self._bounds.slots_read)
        is_whole = (counts[:, self._array.channels] >= 0).all(axis=1)
        whole_share = np.add.reduceat(is_whole, firsts, dtype=np.int64) / slots
        is_in_doubt = self._is_in_doubt(measures, is_judged, whole_share)
        raised, level = self._window_alarms(measures, is_judged, kept)
        is_raised, has_fault = np.asarray(raised.any(axis=1)), np.asarray(kept["sizes"].any(axis=1))

        seconds = rows.ticks * self._tick_seconds
        repairs.pass_time(kept, *(f.reduceat(seconds, firsts) for f in (np.add, np.maximum)))
        is_back = repairs.are_gone(kept, measures, departures(measures.level, kept["usual"]))
        is_back &= (measures.outside <= REPAIRED_SHARE * measures.judged) & (raised == 0)
        is_back &= is_judged[:, None] & ~self._may_still_arc(measures, kept["alarm"])
        is_repaired = is_back.all(axis=1) & (has_fault.any(axis=1) | (kept["alarm"] > 0))
        is_repaired &= ~is_in_doubt
        # If one output is back while another has an alarm, that one takes over as the cause.
        is_over = is_repaired[:, None] | (is_back & has_fault & is_raised[:, None])
        is_ended = self._ended(found[np.r_[firsts[1:], len(found)] - 1], is_repaired, is_over)
        device, watch = np.nonzero(is_ended)
        states.reshape(len(states), self.watches, -1)[devices[device], watch] = self._fresh[watch]

        cores = np.where(is_ended, 0, np.maximum.reduceat(self.codes(found), firsts)).max(axis=1)
        # The voltage follows from the current, so the last output that is astray is the cause.
        own = raised[np.arange(len(at)), -1 - np.argmax(raised[:, ::-1] > 0, axis=1)]
        own = np.where(is_raised, own, kept["alarm"] * ~is_repaired)
        # The core blames the light sensor when all the strings fall, as they do with the inverter.
        is_cores = self.is_fault(cores) & ~np.isin(cores, self._light_astray)
        alarms = np.where(is_cores | (own == 0), cores, own)
        is_covered = is_judged & self._are_others_judged(found, firsts, slots)
        seen.alarm[at], seen.is_judged[at], seen.is_in_doubt[at] = alarms, is_covered, is_in_doubt

        departure = departures(level, kept["usual"])
        repairs.record(kept, measures, level, departure, (alarms > 0)[:, None] & ~is_over)
        repairs.note_showing(kept, is_raised | departure.any(axis=1), is_judged)
        # The core would end its own alarm after enough rows in which the fault could not show.
        is_held = (own == 0) & np.isin(cores, self._astray) & kept["sizes"].any(axis=(1, 2))
        kept["alarm"] = np.where(is_held, cores, own)
        is_healthy = is_judged & ~measures.is_clipped & ~is_in_doubt & (alarms == 0)
        usual = with_window(kept["usual"], kept["windows"], measures.level)
        kept["usual"][is_healthy] = usual[is_healthy]
        kept["windows"] += is_healthy
        memory[devices] = kept

    def _raise_silence(self, sequel: Sequel, slots: int, memory: NDArray[Any], seen: Seen) -> None:
        """Health lapses after a day with no verdict. The core cannot tell, since it is given no
        rows while the light sensor is blank or reads 0."""
        devices, places = sequel.devices, np.arange(len(sequel.devices))
        last = np.maximum.accumulate(np.where(seen.is_judged | seen.is_in_doubt, places, -1))
        is_own = last >= np.searchsorted(devices, devices)
        judged = np.where(is_own, sequel.numbers[last], memory["last_judged"][devices])
        memory["last_judged"][devices] = judged
        is_lapsed = (judged != 0) & ((sequel.numbers - judged) * slots * self.period > DAY_SECONDS)
        seen.alarm[is_lapsed & (seen.alarm == 0)] = self.code(NO_READING, self._array.light)

    def judge(
        self, sequel: Sequel, windows: Floats, rows: Readings, states: States, memory: NDArray[Any]
    ) -> Seen:
        count, _, slots = windows.shape
        light = windows[:, self._array.light]
        output = sum(np.abs(windows[:, each]) for each in self._array.flows)
        is_unlit = (light < DAYLIGHT) & ~np.greater(output, self._dark_output)
        is_dark = is_unlit.sum(axis=1) > JUDGED_SHARE * np.isfinite(light).sum(axis=1)
        never = np.zeros(count, bool)
        seen = Seen(np.zeros(count, np.int64), never, is_dark, never.copy())
        turns = np.arange(count) - np.searchsorted(sequel.devices, sequel.devices)
        of_rows = turns[rows.window]
        for turn in range(turns.max() + 1):
            if len(own := np.flatnonzero(of_rows == turn)):
                taken = Readings._make(each.take(own, axis=0) for each in rows)
                self._judge_turn(taken, slots, states, memory, seen)
        self._raise_silence(sequel, slots, memory, seen)
        return seen
