"""From each row's findings to alarms, each with one beginning and one end.

A watch shows one alarm at a time. But one that has settled stands beneath any that is shown after
it, and ends only when the watch shows none.
"""

from dataclasses import dataclass

import numpy as np

_IDENTITY = ["reason", "test", "value", "bound", "score", "reading"]


@dataclass
class Alarm:
    """Rows count through all runs. `last` is None if the alarm stands at the end of its run."""

    watch: int
    first: int
    finding: np.void
    settled: int | None = None
    last: int | None = None


def _is_same(alarm: Alarm, finding: np.void) -> bool:
    return bool(alarm.finding[_IDENTITY] == finding[_IDENTITY])


def follow(standing: list[Alarm], watch: int, row: int, finding: np.void) -> list[Alarm]:
    """Update a watch's `standing` alarms, and return those that have ended.

    It is for each row in which the watch's reason changes, or whether it has settled.
    """
    ended, is_settled = [], bool(finding["is_accepted"])
    if standing and standing[-1].settled is None:
        if is_settled and _is_same(standing[-1], finding):
            standing[-1].settled = row
        else:
            ended.append(standing.pop())
    if finding["reason"] == 0:
        ended += standing
        standing.clear()
    elif not (is_settled and standing and _is_same(standing[-1], finding)):
        # An alarm that settled behind a fixed limit's is first seen as settled.
        standing.append(Alarm(watch, row, finding, row if is_settled else None))
    for alarm in ended:
        alarm.last = row - 1
    return ended
