"""A Kafka topic as a Spark data source, for a batch or a stream. It gives readings and rejects.

It is in Python, on librdkafka, so that Spark needs no further jar.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql.datasource import (
    DataSource,
    DataSourceReader,
    DataSourceStreamReader,
    InputPartition,
)
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.streaming.datasource import ReadLimit, ReadMaxRows, SupportsTriggerAvailableNow

from stefdi.errors import require
from stefdi.fleet.backlog import Interval, advance, expired
from stefdi.fleet.kafka import Message, Offsets, Span, Topic, expired_error, spans
from stefdi.fleet.messages import parse_messages
from stefdi.fleet.readings import EXPIRED, Parsed, rejects_table
from stefdi.fleet.scoring import REJECTS_A_FILE, Job

NAME = "stefdi-kafka"
MESSAGES_A_TASK = 500_000
TOPIC_ID = "id"  # A checkpoint has this key beside the partitions', if the brokers gave an ID.

Checkpoint = dict[str, Any]  # Spark stores it as JSON.


class Task(NamedTuple):
    span: Span | None
    is_expired: bool = False  # then the span gives one reject, as the record of its loss


@dataclass(frozen=True)
class Feed:
    """A row is a reading, or a reject, which has a `source`. Its `part` names its file."""

    topic: Topic
    job: Job
    interval: Interval | None = None  # for a batch

    def _parsed(self, partition: int, messages: dict[int, Message]) -> Parsed:
        values = {offset: each.value for offset, each in messages.items()}
        found = parse_messages(f"{self.topic.name}/{partition}", values, self.job.scorer)
        if self.interval is None or not messages:
            return found
        offsets = np.array(list(messages))
        stamps = np.array([each.instant for each in messages.values()])
        sure = self.interval.sure.get(partition, 0)  # a partition may be newer than that query
        due = offsets[self.interval.holds(stamps) | (offsets < sure)]
        readings, rejects = found
        is_within = self.interval.holds(readings["instant"].to_numpy())
        return Parsed(
            readings.filter(is_within | np.isin(readings["place"].to_numpy(), due)),
            rejects.filter(np.isin(rejects["place"].to_numpy(), due)),
        )

    def _rows(self, readings: pa.Table, rejects: pa.Table) -> pa.Table:
        tiles = self.job.grid.tiles(readings["instant"].to_numpy())
        files = np.asarray(rejects["place"].to_numpy() // REJECTS_A_FILE)
        parts = readings.append_column("part", [tiles]), rejects.append_column("part", [files])
        return pa.concat_tables(parts, promote_options="default")

    @property
    def schema(self) -> pa.Schema:
        return self._rows(*self._parsed(0, {})).schema

    def read(self, task: Task) -> Iterator[pa.RecordBatch]:
        if (span := task.span) is None:
            return
        if task.is_expired:
            lost = span.start, EXPIRED, f"{span.end - span.start:,} messages, up to {span.end - 1}"
            rejects = rejects_table(f"{self.topic.name}/{span.partition}", [lost])
            yield from self._rows(self._parsed(0, {}).readings, rejects).to_batches()
            return
        for messages in self.topic.messages(span):
            yield from self._rows(*self._parsed(span.partition, messages)).to_batches()


def _partitions(tasks: Sequence[Task]) -> Sequence[InputPartition]:
    # Spark wants a task even where there is nothing to read.
    return [InputPartition(each) for each in tasks or [Task(None)]]


class BatchReader(DataSourceReader):
    def __init__(self, feed: Feed) -> None:
        self._feed = feed

    def partitions(self) -> Sequence[InputPartition]:
        interval = self._feed.interval
        assert interval is not None
        return _partitions([Task(s) for s in spans(interval.start, interval.end, MESSAGES_A_TASK)])

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        return self._feed.read(partition.value)


class Following(NamedTuple):
    start: Offsets  # where a new checkpoint starts
    most: int  # messages in a batch
    skips_expired: bool
    topic_id: str | None = None


class StreamReader(DataSourceStreamReader, SupportsTriggerAvailableNow):
    def __init__(self, feed: Feed, following: Following) -> None:
        self._feed, self._topic, self._following = feed, feed.topic, following
        self._last: Offsets | None = None

    def _stored(self, offsets: Offsets, former_id: str | None = None) -> Checkpoint:
        """Spark compares offsets as JSON text, so their order must not change."""
        stored = {f"{self._topic.name}/{each}": offsets[each] for each in sorted(offsets)}
        known = self._following.topic_id or former_id
        return {**stored, TOPIC_ID: known} if known else stored

    def _offsets(self, stored: Checkpoint) -> Offsets:
        places = {name: offset for name, offset in stored.items() if name != TOPIC_ID}
        topic = next(iter(places)).rpartition("/")[0]
        require(topic == self._topic.name, f"The checkpoint is for the topic {topic!r}.")
        require(
            len({stored.get(TOPIC_ID), self._following.topic_id} - {None}) < 2,
            f"The checkpoint is for another topic called {topic!r}: it has been made anew, or this "
            "is another cluster. Use a new checkpoint.",
        )
        return {int(name.rpartition("/")[2]): offset for name, offset in places.items()}

    def initialOffset(self) -> Checkpoint:
        return self._stored(self._following.start)

    def getDefaultReadLimit(self) -> ReadLimit:
        return ReadMaxRows(self._following.most)

    def prepareForTriggerAvailableNow(self) -> None:
        self._last = self._topic.ends()[1]

    def latestOffset(self, start: Checkpoint, limit: ReadLimit) -> Checkpoint:
        first, end = self._topic.ends()
        most = limit.max_rows if isinstance(limit, ReadMaxRows) else None
        reached = advance(self._topic.name, self._offsets(start), first, self._last or end, most)
        return self._stored(reached, start.get(TOPIC_ID))

    def partitions(self, start: Checkpoint, end: Checkpoint) -> Sequence[InputPartition]:
        since, until, (first, last) = self._offsets(start), self._offsets(end), self._topic.ends()
        lost = expired(since, until, first)
        if lost and not self._following.skips_expired:
            raise expired_error(self._topic.name, expired(since, last, first))
        kept = spans(since | {each.partition: each.end for each in lost}, until, MESSAGES_A_TASK)
        return _partitions([*(Task(each, True) for each in lost), *map(Task, kept)])

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        return self._feed.read(partition.value)


def source_for(feed: Feed, following: Following | None = None) -> type[DataSource]:
    """The settings go in the class, not in Spark's options, which its logs and plans would show."""

    class Source(DataSource):
        @classmethod
        def name(cls) -> str:
            return NAME

        def schema(self) -> Any:
            return from_arrow_schema(feed.schema)

        def reader(self, schema: Any) -> DataSourceReader:
            return BatchReader(feed)

        def streamReader(self, schema: Any) -> DataSourceStreamReader:
            assert following is not None
            return StreamReader(feed, following)

    return Source
