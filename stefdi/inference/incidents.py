"""From the cause that the core gives each alarm in each row to incidents."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from stefdi.core.monitor_engine import NOVEL
from stefdi.inference.alarm_spans import Alarm
from stefdi.support.arrays import Integers


@dataclass
class Incident:
    """Rows count through all runs. `last` is None if it stands at the end of its run."""

    cause: int  # a watch, or NOVEL
    first: int
    last: int | None
    alarms: list[Alarm] = field(default_factory=list)

    @property
    def is_novel(self) -> bool:
        return self.cause == NOVEL


def _spans(is_on: NDArray[np.bool_], starts_run: NDArray[np.bool_]) -> list[tuple[int, int | None]]:
    ends_run = np.roll(starts_run, -1)
    firsts = np.flatnonzero(is_on & (starts_run | ~np.roll(is_on, 1))).tolist()
    lasts = np.flatnonzero(is_on & (ends_run | ~np.roll(is_on, -1))).tolist()
    return [(a, None if ends_run[b] else b) for a, b in zip(firsts, lasts, strict=True)]


def incidents_of(
    causes: NDArray[np.uint8], starts_run: NDArray[np.bool_], alarms: list[Alarm]
) -> list[Incident]:
    """`causes` is rows x watches. A fault lasts while its cause's alarm does, and a novelty while
    any alarm is put down to it. Each of `alarms` is put in every incident that it was part of.
    """
    is_own = causes == np.arange(causes.shape[1])
    standing = {watch: is_own[:, watch] for watch in np.flatnonzero(is_own.any(axis=0)).tolist()}
    standing[NOVEL] = (causes == NOVEL).any(axis=1)
    by_cause = {
        cause: [Incident(cause, *span) for span in _spans(is_on, starts_run)]
        for cause, is_on in standing.items()
    }
    firsts: dict[int, Integers] = {
        cause: np.array([each.first for each in own], np.int64) for cause, own in by_cause.items()
    }
    run_ends = np.r_[np.flatnonzero(starts_run), len(starts_run)]
    for alarm in alarms:
        run_end = run_ends[np.searchsorted(run_ends, alarm.first, side="right")]
        own = causes[alarm.first : run_end if alarm.last is None else alarm.last + 1, alarm.watch]
        # An alarm changes its cause when a novelty turns out to be a fault, or outlasts its cause.
        for row in np.flatnonzero(np.r_[True, own[1:] != own[:-1]]).tolist():
            if (cause := int(own[row])) in by_cause:
                index = int(np.searchsorted(firsts[cause], alarm.first + row, side="right")) - 1
                by_cause[cause][max(index, 0)].alarms.append(alarm)
    found = (each for own in by_cause.values() for each in own)
    return sorted(found, key=lambda each: (each.first, each.cause))
