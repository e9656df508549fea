"""Which of a topic's messages a batch or a stream has to read, and which of them are gone."""

from contextlib import suppress
from time import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stefdi.errors import StefdiError, require
from stefdi.fleet.grid import SECOND, iso
from stefdi.fleet.kafka import Offsets, Span, Topic
from stefdi.support.arrays import Integers


class Interval(NamedTuple):
    """The messages from one instant until another.

    Kafka's timestamps are not in order, so one that is past `until` does not end the interval.
    Reading goes on to the partition's end, and keeps what either clock puts within it: Kafka's,
    or the reading's own.
    """

    since: int
    until: int
    start: Offsets
    sure: Offsets  # up to here, no message is past `until`, and all are kept, however late
    end: Offsets

    @classmethod
    def of(cls, topic: Topic, since: int, until: int) -> "Interval":
        start = first_offsets(topic, since)
        sure = start if since > time() * SECOND else topic.offsets_at(until)
        return cls(since, until, start, sure, topic.ends()[1])

    def holds(self, instants: Integers) -> NDArray[np.bool_]:
        return (instants >= self.since) & (instants < self.until)


def first_offsets(topic: Topic, since: int) -> Offsets:
    """Readings of the future, as from a simulation, were sent before their own time."""
    return topic.ends()[0] if since > time() * SECOND else topic.offsets_at(since)


def expiry_notes(topic: Topic, start: Offsets, since: int) -> dict[int, str]:
    """For each partition that has lost messages, and has kept none from before `since`."""
    (first, end), notes = topic.ends(), {}
    for partition, low in first.items():
        if low and start.get(partition, 0) <= low:
            oldest = Span(partition, low, min(low + 1, end[partition]))
            kept = topic.instants(oldest)
            what = f"those from {iso(kept[0])}" if kept else "none of that time"
            notes[partition] = (
                f"Warning: messages from {iso(since)} on may have expired. Partition {partition} "
                f"of {topic.name!r} has deleted its first {low:,} messages, and keeps {what}. "
                "Score that time from files, and lengthen retention.ms."
            )
    return notes


def compaction_notes(topic: Topic) -> list[str]:
    """A reader needs no right to see the topic's settings, so it is warned only if it can."""
    with suppress(StefdiError):
        if topic.is_compacted():
            return [
                f"Warning: the topic {topic.name!r} is compacted, so Kafka deletes all but the "
                "last of the readings that share a key. Set its cleanup.policy to delete."
            ]
    return []


def expired(start: Offsets, end: Offsets, first: Offsets) -> list[Span]:
    """What lies between `start` and `end`, and before the `first` offsets that the topic keeps."""
    found = (Span(p, start.get(p, 0), min(last, first.get(p, 0))) for p, last in end.items())
    return sorted(each for each in found if each.start < each.end)


def advance(topic: str, start: Offsets, first: Offsets, end: Offsets, most: int | None) -> Offsets:
    """Where a stream's next batch ends. Each partition gets its share, so none runs ahead."""
    require(
        all(last >= start.get(each, 0) for each, last in end.items()),
        f"The checkpoint is ahead of the topic {topic!r}, which may have been made anew. Use a "
        "new checkpoint.",
    )
    kept = {p: min(max(start.get(p, 0), first.get(p, 0)), last) for p, last in end.items()}
    total = max(sum(end[each] - kept[each] for each in end), 1)
    share = min(most or total, total)
    # A broker that lags may leave a new partition out. Its place is kept, or it would be read anew.
    return start | {p: kept[p] - (kept[p] - end[p]) * share // total for p in end}
