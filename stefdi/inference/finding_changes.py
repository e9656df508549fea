"""The few rows in which a watch's finding changes. Alarms and incidents are made of these alone."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.core.monitor_engine import FINDING, NO_CAUSE, NOT_JUDGED, NOVEL, Findings
from stefdi.core.relation_stage import RELATION_TEST
from stefdi.inference.monitoring import Monitor
from stefdi.inference.run_records import RunRecords
from stefdi.support.arrays import Floats, Integers
from stefdi.telemetry.rows import Rows

# Besides the model's watches there is one numbered NOVEL. It has a reason, and is its own cause, in
# each row in which any alarm is put down to a novelty.
CHANGE = np.dtype(
    [
        ("watch", np.int64),
        ("run", np.int64),
        ("row", np.int64),  # within its run
        ("time", float),
        ("time_before", float),  # that of the run's row before
        ("reading", float),  # NaN for a pack
        ("is_of_alarm", bool),  # whether more has changed than the cause
        ("finding", FINDING),
    ]
)


class Judged(NamedTuple):
    """A batch of rows, in which those of one run stand together, and what the core made of them."""

    rows: Rows
    numbers: Integers  # each row's, within its run
    findings: Findings  # rows x watches
    changes: NDArray[Any]  # `CHANGE` records
    unread: int  # how many readings were due, and were not judged
    due: int  # how many readings came, or should have


def _no_findings(shape: int | tuple[int, ...]) -> Findings:
    findings = np.zeros(shape, FINDING)
    findings["cause"] = NO_CAUSE
    return findings


def _bits_of(findings: Findings) -> Findings:
    """For each watch, the bits that are set in any row. They show which need a closer look.

    This one pass over whole rows is several times as fast as a pass over a single field.
    """
    return np.asarray(np.bitwise_or.reduce(findings.view(np.int16), axis=0).view(FINDING))


def _novelty(findings: Findings) -> Findings:
    """The findings of the watch NOVEL, as rows x 1."""
    novelty = _no_findings((len(findings), 1))
    is_novel = (findings["cause"] == NOVEL).any(axis=1)
    novelty["reason"][is_novel], novelty["cause"][is_novel] = 1, NOVEL
    return novelty


def _before(values: NDArray[Any], starts: Integers, carried: NDArray[Any]) -> NDArray[Any]:
    """The value in each row's row before. At `starts` it is `carried` from an earlier batch."""
    before = np.roll(values, 1, axis=0)
    before[starts] = carried
    return before


def _changed(
    findings: Findings, starts: Integers, carried: Findings
) -> tuple[Integers, Integers, NDArray[np.bool_]]:
    """The row and the column of each change, and whether it is one of the alarm."""

    def differs(name: str) -> NDArray[np.bool_]:
        return np.asarray(findings[name] != _before(findings[name], starts, carried[name]))

    # A relation that breaks takes the place of an alarm, perhaps with the same reason.
    is_replaced = differs("test") & (findings["test"] == RELATION_TEST) & (findings["reason"] != 0)
    is_of_alarm = differs("reason") | differs("is_accepted") | is_replaced
    at = np.flatnonzero(is_of_alarm | differs("cause"))
    return *np.divmod(at, findings.shape[1]), is_of_alarm.ravel()[at]


def _changes(
    rows: Rows,
    numbers: Integers,
    times_before: Floats,
    findings: Findings,
    carried: Findings,
    watches: Integers,
) -> NDArray[Any]:
    """Those of these `watches`. `carried` has the findings of each run's row before the batch."""
    findings, carried = findings.take(watches, axis=1), carried.take(watches, axis=1)
    starts, parts = np.flatnonzero(rows.starts_run), []
    for names, own, own_carried in (
        (watches, findings, carried),
        (np.array([NOVEL]), _novelty(findings), _novelty(carried)),
    ):
        row, column, is_of_alarm = _changed(own, starts, own_carried)
        watch, changes = names[column], np.empty(len(row), CHANGE)
        is_channel = watch < rows.values.shape[1]
        changes["watch"], changes["run"], changes["row"] = watch, rows.run[row], numbers[row]
        changes["time"], changes["time_before"] = rows.time[row], times_before[row]
        changes["reading"] = np.where(is_channel, rows.values[row, watch * is_channel], np.nan)
        changes["is_of_alarm"], changes["finding"] = is_of_alarm, own[row, column]
        parts.append(changes)
    return np.concatenate(parts)


def _count_not_due(rows: Rows, numbers: Integers, spacings: Integers, lasts: Integers) -> int:
    """The empty cells of slow channels in which no reading was expected.

    `lasts` has the row of each run's and channel's last reading, and is brought up to date.
    """
    count, starts = 0, np.flatnonzero(rows.starts_run)
    places, sizes = np.arange(len(rows)), np.diff(starts, append=len(rows))
    for channel in np.flatnonzero(spacings > 1):
        is_empty = np.isnan(rows.values[:, channel])
        latest = np.maximum.accumulate(np.where(is_empty, -1, places))
        is_in_batch = latest >= np.repeat(starts, sizes)
        last = np.where(is_in_batch, numbers[latest], np.repeat(lasts[:, channel], sizes))
        count += int(np.count_nonzero((numbers - last) % spacings[channel]))
        lasts[:, channel] = last[starts + sizes - 1]
    return count


def judged(monitor: Monitor, batches: Iterable[Rows]) -> Iterator[Judged]:
    """Judge each run from a fresh state. Its rows may be spread over any of the batches."""
    watches = len(monitor.names)
    spacings = 2 ** monitor.stage.watches["spacing"][: monitor.model.engine.channels].astype(int)
    fields: list[Any] = [("rows", np.int64), ("time", float), ("findings", FINDING, watches)]
    fresh = np.zeros((), [*fields, ("last_read", np.int64, spacings.shape)])
    fresh["findings"], fresh["last_read"] = _no_findings(watches), -1
    with RunRecords(fresh) as records:
        for rows, findings in monitor.stream(batches):
            starts = np.flatnonzero(rows.starts_run)
            runs, sizes = rows.run[starts], np.diff(starts, append=len(rows))
            past, lasts = records.get(runs), starts + sizes - 1
            numbers = rows.in_run + np.repeat(past["rows"], sizes)
            times_before = _before(rows.time, starts, past["time"])
            bits = _bits_of(findings)
            alarmed = np.flatnonzero(bits["reason"] | _bits_of(past["findings"])["reason"])
            changes = _changes(rows, numbers, times_before, findings, past["findings"], alarmed)
            with_unread = np.flatnonzero(bits["row_score"][: rows.values.shape[1]] < 0)
            unread = np.count_nonzero(findings["row_score"][:, with_unread] == NOT_JUDGED)
            not_due = _count_not_due(rows, numbers, spacings, past["last_read"])
            past["rows"] += sizes
            past["time"], past["findings"] = rows.time[lasts], findings[lasts]
            records.put(runs, past)
            counts = int(unread) - not_due, rows.values.size - not_due
            yield Judged(rows, numbers, findings, changes, *counts)
