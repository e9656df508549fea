"""From each row's findings to alarms, each with one beginning and one end.

A watch shows one alarm at a time. But one that has settled stands beneath any that is shown after
it, and ends only when the watch shows none.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from stefdi.core.monitor_engine import Findings
from stefdi.support.arrays import Integers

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


def alarms_of(rows: Integers, watches: Integers, runs: Integers, found: Findings) -> list[Alarm]:
    """The arguments list each change of a watch's reason, or of whether it has settled."""
    alarms: list[Alarm] = []
    standing: dict[tuple[int, int], list[Alarm]] = defaultdict(list)
    for row, watch, run, finding in zip(
        rows.tolist(), watches.tolist(), runs.tolist(), found, strict=True
    ):
        own, is_settled = standing[run, watch], bool(finding["is_accepted"])
        if own and own[-1].settled is None:
            if is_settled and _is_same(own[-1], finding):
                own[-1].settled = row
            else:
                own.pop().last = row - 1
        if finding["reason"] == 0:
            while own:
                own.pop().last = row - 1
        elif not (is_settled and own and _is_same(own[-1], finding)):
            # An alarm that settled behind a fixed limit's is first seen as settled.
            own.append(Alarm(watch, row, finding, row if is_settled else None))
            alarms.append(own[-1])
    return alarms
