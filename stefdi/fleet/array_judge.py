"""A monitor of solar arrays, which is given the daylight alone.

The core takes a hundred rows or more to end an alarm, which is days at a reading every 15 minutes.
Nor does it end one while the device's gain is over half of a tolerance. So here a window whose
residuals show a repair starts the device's watches anew.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.core.monitor_engine import Findings, States
from stefdi.core.monitor_stage import REASONS
from stefdi.core.relation_stage import RELATION_TEST
from stefdi.errors import StefdiError
from stefdi.fleet.residuals import (
    JUDGED_SHARE,
    Bounds,
    Measures,
    Residuals,
    departures,
    with_window,
)
from stefdi.fleet.row_judges import HEALTHY, Readings, RowJudge, Seen
from stefdi.fleet.scorers import Sequel
from stefdi.inference.monitoring import Monitor
from stefdi.methods.monitor.relations.arrays import DAYLIGHT, array_of
from stefdi.support.arrays import Floats, Integers

# These are shares of the judged readings that are outside a tolerance. Over the first, a window is
# in doubt. A repair must stay within the second. With lower ones, noise would pass for a fault.
DOUBTED_SHARE, REPAIRED_SHARE = 1 / 2, 1 / 4
# A fault may pass into its tolerance as the light changes, but it keeps its size as a share of the
# expected value. A repair must cut that to this share of its worst.
REPAIRED_SIZE = 0.5
# These name the facts that such a monitor has in the record of its training.
DARK_CURRENT, CLIPPING_LIGHT = "most_current_in_the_dark", "may_clip_from_irradiance"
WINDOW_BOUNDS = "window_bounds"
NOISY, HIGH, LOW = map(REASONS.index, ("noisy", "high", "low"))


def array_facts(
    dark_current: float, clipping_light: float | None, bounds: Bounds
) -> dict[str, Any]:
    """What such a monitor has among the facts of its training, to three figures."""

    def rounded(value: float) -> float:
        return float(f"{value:.3g}")

    return {
        DARK_CURRENT: rounded(dark_current),
        CLIPPING_LIGHT: clipping_light and rounded(clipping_light),
        WINDOW_BOUNDS: [
            {"measure": name, "voltage": rounded(voltage), "current": rounded(current)}
            for name, (voltage, current) in bounds._asdict().items()
        ],
    }


class ArrayJudge(RowJudge):
    memory = np.dtype(
        [
            ("usual", "<f8", 2),  # the level of the voltage's and the current's residuals in health
            ("windows", "<i8"),  # how many healthy windows have shown it
            ("worst", "<f8", 2),  # how far from it the fault that stands has taken them
            ("alarm", "<i8"),  # the code of one that a window has raised, until its repair
        ]
    )

    def __init__(self, monitor: Monitor) -> None:
        super().__init__(monitor)
        description = monitor.model.description
        array, facts = array_of(description.channels), description.training
        try:
            self._dark_current = float(facts[DARK_CURRENT])
            clipping = float(facts[CLIPPING_LIGHT] or np.inf)
            pairs = [(each["voltage"], each["current"]) for each in facts[WINDOW_BOUNDS]]
            self._bounds = Bounds(*np.array(pairs, float))
        except (KeyError, TypeError, ValueError):
            array = None
        if array is None:
            raise StefdiError(f"{monitor.model.name} is damaged, or needs a newer stefdi.")
        self._array, self._residuals = array, Residuals(monitor, array, clipping)
        self._fresh = monitor.fresh(1).reshape(self.watches, -1)

    def rows(self, windows: Floats) -> tuple[Integers, Integers, Floats]:
        light = windows[:, self._array.light]
        window, slot = np.nonzero((light >= DAYLIGHT) & (light < np.inf))
        return window, slot, windows[window, :, slot]

    def has_readings(self, values: Floats) -> NDArray[np.bool_]:
        voltage, current = (np.isfinite(values[:, each]) for each in self._residuals.channels)
        return np.asarray(voltage | current)

    def _window_alarms(
        self, measures: Measures, is_judged: NDArray[np.bool_], kept: NDArray[Any]
    ) -> tuple[Integers, Floats]:
        """For each window's voltage and current, the code of the alarm that its measures raise, and
        how far it has gone if it is astray."""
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
        return codes, np.nan_to_num(np.abs(departures(level, kept["usual"])), posinf=0)

    def _ended(
        self, last: Findings, is_repaired: NDArray[np.bool_], is_over: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """The watches that start anew, from each window's `last` findings.

        The device `is_repaired`, or the fault of its voltage or of its current `is_over`. An alarm
        that the relations did not raise, such as `stuck`, is left to the core.
        """
        is_ended, own = np.zeros(last.shape, bool), self._array.channels
        is_ended[:, own] = (last["test"][:, own] == RELATION_TEST) & is_repaired[:, None]
        is_ended[:, self._residuals.channels] = is_over & self._residuals.is_explained
        return is_ended & np.isin(last["reason"], [HEALTHY, NOISY, HIGH, LOW])

    def _judge_turn(
        self, rows: Readings, slots: int, states: States, memory: NDArray[Any], seen: Seen
    ) -> None:
        """Judge the rows of at most one window of each device, and fill in those of `seen`."""
        counts = self.monitor.counts(rows.values)
        found = self.monitor.engine.step(counts, rows.ticks, rows.devices, states)
        firsts = np.flatnonzero(np.diff(rows.window, prepend=-1))
        at, devices = rows.window[firsts], rows.devices[firsts]
        measures, kept = self._residuals.measure(found, counts, firsts), memory[devices]
        is_judged = measures.are_enough(slots)
        worst = kept["worst"]
        raised, sizes = self._window_alarms(measures, is_judged, kept)

        left = np.abs(departures(measures.level, kept["usual"]))
        is_back = ((worst == 0) | (left <= REPAIRED_SIZE * worst)) & (raised == 0)
        is_back &= measures.outside <= REPAIRED_SHARE * measures.judged
        # An inverter that clips has power to spare, which may hide what the fault takes.
        is_back &= (is_judged & (measures.light * (1 - worst.max(axis=1)) < 1))[:, None]
        is_repaired = is_back.all(axis=1) & (worst.any(axis=1) | (kept["alarm"] > 0))
        # If one channel is back while the other has an alarm, that one takes over as the cause.
        is_over = is_repaired[:, None] | (is_back & (worst > 0) & (raised[:, ::-1] > 0))
        is_ended = self._ended(found[np.r_[firsts[1:], len(found)] - 1], is_repaired, is_over)
        device, watch = np.nonzero(is_ended)
        states.reshape(len(states), self.watches, -1)[devices[device], watch] = self._fresh[watch]

        cores = np.where(is_ended, 0, np.maximum.reduceat(self.codes(found), firsts)).max(axis=1)
        # The voltage follows from the current, so the current is the cause if both are astray.
        own = np.select([raised[:, 1] > 0, raised[:, 0] > 0], [*raised.T[::-1]], 0)
        own = np.where(own > 0, own, kept["alarm"] * ~is_repaired)
        alarms = np.where(self.is_fault(cores) | (own == 0), cores, own)
        is_astray = (measures.outside > DOUBTED_SHARE * measures.judged).any(axis=1)
        # Whole readings that no relation judged are of conditions that the history did not cover.
        is_whole = (counts[:, self._array.channels] >= 0).all(axis=1)
        is_read = np.add.reduceat(is_whole, firsts, dtype=np.int64) >= JUDGED_SHARE * slots
        is_in_doubt = np.where(is_judged, is_astray, is_read)
        seen.alarm[at], seen.is_judged[at], seen.is_in_doubt[at] = alarms, is_judged, is_in_doubt

        is_healthy = is_judged & ~measures.is_clipped & ~is_in_doubt & (alarms == 0)
        usual = with_window(kept["usual"], kept["windows"], measures.level)
        kept["usual"][is_healthy] = usual[is_healthy]
        kept["windows"] += is_healthy
        kept["worst"] = np.maximum(worst, sizes) * ((alarms > 0)[:, None] & ~is_over)
        kept["alarm"] = own
        memory[devices] = kept

    def judge(
        self, sequel: Sequel, windows: Floats, rows: Readings, states: States, memory: NDArray[Any]
    ) -> Seen:
        count, _, slots = windows.shape
        light, current = windows[:, self._array.light], windows[:, self._array.current]
        is_unlit = (light < DAYLIGHT) & ~(np.abs(current) > self._dark_current)
        is_dark = is_unlit.sum(axis=1) > JUDGED_SHARE * np.isfinite(light).sum(axis=1)
        never = np.zeros(count, bool)
        seen = Seen(np.zeros(count, np.int64), never, is_dark, never.copy())
        turns = np.arange(count) - np.searchsorted(sequel.devices, sequel.devices)
        of_rows = turns[rows.window]
        for turn in range(turns.max() + 1):
            if len(own := np.flatnonzero(of_rows == turn)):
                taken = Readings._make(each.take(own, axis=0) for each in rows)
                self._judge_turn(taken, slots, states, memory, seen)
        return seen
