"""What becomes of each past alarm under a corrected model, and which verdicts it does not meet."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from stefdi.core.engine import OVER_RANGE, UNDER_RANGE
from stefdi.inference.alarm_table import Monitored
from stefdi.inference.monitor_stream import MAX_SHOWN
from stefdi.methods.monitor.correction.placing import PastAlarm, overlap, past_alarms
from stefdi.methods.monitor.correction.readings import (
    channels_of,
    is_fixed_limit,
    onset_of,
    references,
)
from stefdi.telemetry.rows import RowReader
from stefdi.telemetry.tables.headers import listed
from stefdi.telemetry.verdicts import Verdict

COLUMNS = "run", "channel", "first_row", "reason", "verdict", "outcome", "new_first_row"
LATE_ROWS = 100  # As in scoring, an alarm this soon after another's end is of the same event.


class Outcome(StrEnum):
    GONE = "gone"
    STILL_THERE = "still there"
    NEW = "new"


class Compared(NamedTuple):
    alarm: PastAlarm
    outcome: Outcome
    successor: PastAlarm | None  # the corrected model's alarm


def _compare_watch(
    old: Sequence[PastAlarm], new: Sequence[PastAlarm], before: Monitored
) -> list[Compared]:
    run = before.rows.run
    faults = [
        each._replace(first=onset_of(each, before))
        for each in old
        if each.verdict is not Verdict.FALSE
    ]
    found, known = [], set()
    for alarm in old:
        span = alarm._replace(last=alarm.last + LATE_ROWS)
        own = [a for a in new if overlap(a, span) and run[a.first] == run[alarm.first]]
        if alarm.verdict is Verdict.FALSE:
            # An alarm that a fault on the same channel raises is not the false one again.
            own = [
                each
                for each in own
                if each.first == alarm.first
                or not any(fault.first <= each.first <= fault.last for fault in faults)
            ]
        known.update(own)
        nearest = own[np.argmin([abs(a.first - alarm.first) for a in own])] if own else None
        found.append(Compared(alarm, Outcome.STILL_THERE if own else Outcome.GONE, nearest))
    return found + [Compared(each, Outcome.NEW, each) for each in new if each not in known]


def compare(alarms: Sequence[PastAlarm], before: Monitored, after: Monitored) -> list[Compared]:
    """The past alarms and the new ones, in order of time."""
    by_watch: dict[int, tuple[list[PastAlarm], list[PastAlarm]]] = defaultdict(lambda: ([], []))
    for side, own in enumerate((alarms, past_alarms(after))):
        for alarm in own:
            by_watch[alarm.watch][side].append(alarm)
    found = (each for old, new in by_watch.values() for each in _compare_watch(old, new, before))
    return sorted(found, key=lambda each: (each.alarm.first, each.alarm.watch))


def outcome_table(
    compared: Sequence[Compared], before: Monitored, reader: RowReader
) -> list[dict[str, Any]]:
    numbers, found = before.rows.in_run, []
    has_modules = any(each is not None for each in reader.modules)
    for alarm, outcome, successor in compared:
        run = before.rows.run[alarm.first]
        row = (
            str(reader.runs[run]),
            before.monitor.names[alarm.watch],
            int(numbers[alarm.first]),
            alarm.reason,
            None if alarm.verdict is Verdict.UNMARKED else alarm.verdict.value,
            outcome.value,
            int(numbers[successor.first]) if successor else None,
        )
        module = {"module": str(reader.modules[run])} if has_modules else {}
        found.append(dict(zip(COLUMNS, row, strict=True)) | module)
    return found


def _why_still_raised(alarm: PastAlarm, compared: Sequence[Compared], before: Monitored) -> str:
    if is_fixed_limit(alarm):
        return f"It crosses a fixed limit, which only --{alarm.reason.split()[0]} can move."
    monitor = before.monitor
    counts = monitor.counts(before.rows.values[alarm.first : alarm.last + 1])
    if np.isin(counts[:, channels_of(monitor, alarm.watch)], (UNDER_RANGE, OVER_RANGE)).any():
        return (
            "Its readings are beyond the old model's counts, which an upload must keep. Only a "
            "model that is trained without --like can learn them."
        )
    needs = references(monitor)[channels_of(monitor, alarm.watch)]
    others = {
        monitor.names[each.alarm.watch]: None
        for each in compared
        if each.outcome is not Outcome.NEW
        and each.alarm.verdict is not Verdict.FALSE
        and overlap(each.alarm, alarm)
        and needs[:, channels_of(monitor, each.alarm.watch)].any()
    }
    if others:
        return (
            f"It depends on readings in real or unmarked alarms, of {listed([*others])}, which "
            "were not learnt. If those alarms are false too, mark them."
        )
    return "Give the channel a lower --sensitivity."


def unmet_verdicts(compared: Sequence[Compared], before: Monitored, reader: RowReader) -> list[str]:
    """A sentence for each false alarm that stays, each real one that goes, and unmarked ones."""
    numbers = before.rows.in_run

    def place(alarm: PastAlarm) -> str:
        run = f" of run {reader.runs[before.rows.run[alarm.first]]}" * (len(reader.runs) > 1)
        name, row = before.monitor.names[alarm.watch], numbers[alarm.first]
        return f"{name} at row {row:,}{run}"

    def named(alarm: PastAlarm) -> str:
        return f"The alarm on {place(alarm)} is marked {alarm.verdict}"

    false = [each for each in compared if each.alarm.verdict is Verdict.FALSE]
    real = [each for each in compared if each.alarm.verdict is Verdict.REAL]
    raised = [(each.alarm, each.successor) for each in false if each.successor]
    lost = [each.alarm for each in real if not each.successor]
    gone = [
        place(each.alarm)
        for each in compared
        if each.alarm.verdict is Verdict.UNMARKED and each.outcome is Outcome.GONE
    ]
    return [
        *(
            f"{named(alarm)}, but is still raised. {_why_still_raised(again, compared, before)}"
            for alarm, again in raised[:MAX_SHOWN]
        ),
        *(
            f"{named(alarm)}, but is lost: the new model does not raise it. Check the alarms that "
            "are marked false, or give the channel a higher --sensitivity."
            for alarm in lost[:MAX_SHOWN]
        ),
        *[
            f"Of the alarms marked false, {len(raised):,} are still raised. Of those marked real, "
            f"{len(lost):,} are lost."
        ]
        * (max(len(raised), len(lost)) > MAX_SHOWN),
        *[
            f"The new model no longer raises these unmarked alarms: {listed(gone)}. Check that "
            "none of them is a fault."
        ]
        * bool(gone),
    ]


def tally(compared: Sequence[Compared]) -> dict[str, int]:
    found = Counter((each.alarm.verdict, each.outcome) for each in compared)
    return {
        "false_gone": found[Verdict.FALSE, Outcome.GONE],
        "false_still_raised": found[Verdict.FALSE, Outcome.STILL_THERE],
        "real_still_raised": found[Verdict.REAL, Outcome.STILL_THERE],
        "real_lost": found[Verdict.REAL, Outcome.GONE],
        "unmarked_gone": found[Verdict.UNMARKED, Outcome.GONE],
        "new_alarms": found[Verdict.UNMARKED, Outcome.NEW],
    }
