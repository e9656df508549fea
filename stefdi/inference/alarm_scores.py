"""Scoring alarms against a table of events. docs/monitor.md gives the rule."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stefdi.support.arrays import Integers

# An alarm still finds an event this many rows after its end. Alarms that are closer together than
# this count as one.
GRACE_ROWS = 100


def alarm_groups(is_on: NDArray[np.bool_], runs: Integers) -> Integers:
    """The first and last row of each stretch of alarms that count as one."""
    rows = np.flatnonzero(is_on)
    is_apart = (np.diff(rows) >= GRACE_ROWS) | (np.diff(runs[rows]) != 0)
    ends = np.ones(min(len(rows), 1), bool)
    return np.column_stack([rows[np.r_[ends, is_apart]], rows[np.r_[is_apart, ends]]])


@dataclass(frozen=True)
class AlarmScores:
    """How well some alarms match the known events. The scores of several files can be added."""

    delays: tuple[int | None, ...] = ()  # rows from each event's first to an alarm; None if missed
    false: int = 0
    normal_rows: int = 0
    normal_rows_in_alarm: int = 0
    normal_rows_settled: int = 0  # under an alarm that has settled, and so no longer counts

    def __add__(self, other: "AlarmScores") -> "AlarmScores":
        return AlarmScores(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def summary(self) -> dict[str, Any]:
        delays = [delay for delay in self.delays if delay is not None]
        events, found = len(self.delays), len(delays)

        def share(part: float, whole: float) -> float | None:
            return round(part / whole, 4) if whole else None

        return {
            "events": events,
            "found": found,
            "false": self.false,
            "f1": share(2 * found, events + found + self.false),
            "precision": share(found, found + self.false),
            "recall": share(found, events),
            "normal_rows": self.normal_rows,
            "normal_share_in_alarm": share(self.normal_rows_in_alarm, self.normal_rows),
            "median_delay_rows": float(np.median(delays)) if delays else None,
            "normal_share_settled": share(self.normal_rows_settled, self.normal_rows),
        }


def score_alarms(
    is_on: NDArray[np.bool_],
    runs: Integers,
    events: Integers,
    is_settled: NDArray[np.bool_] | bool = False,
) -> AlarmScores:
    """`runs` are in order. Each of `events` is a first and a last row, both in one run."""
    firsts, lasts = events.reshape(-1, 2).T.astype(np.int64)
    ends = np.minimum(lasts + GRACE_ROWS + 1, np.searchsorted(runs, runs[firsts], side="right"))
    size = len(is_on) + 1
    opened = np.bincount(firsts, minlength=size) - np.bincount(ends, minlength=size)
    is_normal = np.cumsum(opened[:-1]) == 0
    alarmed = np.r_[np.flatnonzero(is_on), len(is_on)]
    next_alarm = alarmed[np.searchsorted(alarmed, firsts)]
    delays = np.where(next_alarm < ends, (next_alarm - firsts).astype(object), np.array(None))
    groups, event_rows = alarm_groups(is_on, runs), np.flatnonzero(~is_normal)
    touched = np.searchsorted(event_rows, groups + np.array([0, 1]))
    false = int((touched[:, 0] == touched[:, 1]).sum())
    rows = (int((is_normal & each).sum()) for each in (True, is_on, is_settled))
    return AlarmScores(tuple(delays.tolist()), false, *rows)
