"""A Kafka topic as a Spark data source, for a batch or a stream. It gives readings and rejects.

It is in Python, on librdkafka, so that Spark needs no further jar.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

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
from stefdi.fleet.kafka import Offsets, Topic, spans
from stefdi.fleet.messages import parse_messages
from stefdi.fleet.scoring import REJECTS_A_FILE, Job

NAME = "stefdi-kafka"
MESSAGES_A_TASK = 500_000


@dataclass(frozen=True)
class Feed:
    """A row is a reading, or a reject, which has a `source`. Its `part` names its file."""

    topic: Topic
    job: Job

    def _rows(self, source: str, messages: dict[int, bytes | None]) -> pa.Table:
        readings, rejects = parse_messages(source, messages, self.job.scorer)
        tiles = self.job.grid.tiles(readings["instant"].to_numpy())
        files = np.asarray(rejects["place"].to_numpy() // REJECTS_A_FILE)
        parts = readings.append_column("part", [tiles]), rejects.append_column("part", [files])
        return pa.concat_tables(parts, promote_options="default")

    @property
    def schema(self) -> pa.Schema:
        return self._rows("", {}).schema

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        if (span := partition.value) is not None:
            for messages in self.topic.messages(span):
                yield from self._rows(f"{self.topic.name}/{span.partition}", messages).to_batches()


def _tasks(start: Offsets, end: Offsets) -> Sequence[InputPartition]:
    # Spark wants a task even where there is nothing to read.
    return [InputPartition(each) for each in spans(start, end, MESSAGES_A_TASK)] or [
        InputPartition(None)
    ]


class _BatchReader(DataSourceReader):
    def __init__(self, feed: Feed, start: Offsets, end: Offsets) -> None:
        self._feed, self._tasks = feed, _tasks(start, end)

    def partitions(self) -> Sequence[InputPartition]:
        return self._tasks

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        return self._feed.read(partition)


class _StreamReader(DataSourceStreamReader, SupportsTriggerAvailableNow):
    def __init__(self, feed: Feed, start: Offsets, most: int) -> None:
        self._feed, self._start, self._most = feed, start, most
        self._last: Offsets | None = None

    def _stored(self, offsets: Offsets) -> dict[str, int]:
        """Spark compares offsets as JSON text, so their order must not change."""
        return {f"{self._feed.topic.name}/{each}": offsets[each] for each in sorted(offsets)}

    def _offsets(self, stored: dict[str, int]) -> Offsets:
        topic = next(iter(stored)).rpartition("/")[0]
        require(topic == self._feed.topic.name, f"The checkpoint is for the topic {topic!r}.")
        return {int(name.rpartition("/")[2]): offset for name, offset in stored.items()}

    def initialOffset(self) -> dict[str, int]:
        return self._stored(self._start)

    def getDefaultReadLimit(self) -> ReadLimit:
        return ReadMaxRows(self._most)

    def prepareForTriggerAvailableNow(self) -> None:
        self._last = self._feed.topic.ends()[1]

    def latestOffset(self, start: dict[str, int], limit: ReadLimit) -> dict[str, int]:
        """Under a limit, each partition gets its share, so that none runs ahead in time."""
        first, last = self._offsets(start), self._last or self._feed.topic.ends()[1]
        waiting = {each: end - first.get(each, 0) for each, end in last.items()}
        require(
            min(waiting.values()) >= 0,
            f"The checkpoint is ahead of the topic {self._feed.topic.name!r}, which may have been "
            "made anew. Use a new checkpoint.",
        )
        total = max(sum(waiting.values()), 1)
        most = min(limit.max_rows, total) if isinstance(limit, ReadMaxRows) else total
        return self._stored(
            {p: first.get(p, 0) - (-count * most // total) for p, count in waiting.items()}
        )

    def partitions(self, start: dict[str, int], end: dict[str, int]) -> Sequence[InputPartition]:
        return _tasks(self._offsets(start), self._offsets(end))

    def read(self, partition: InputPartition) -> Iterator[pa.RecordBatch]:
        return self._feed.read(partition)


def source_for(feed: Feed, start: Offsets, end: Offsets, most: int = 0) -> type[DataSource]:
    """A batch reads up to `end`, and a stream `most` messages at a time.

    The settings go in the class, not in Spark's options, which its logs and its plans would show.
    """

    class Source(DataSource):
        @classmethod
        def name(cls) -> str:
            return NAME

        def schema(self) -> Any:
            return from_arrow_schema(feed.schema)

        def reader(self, schema: Any) -> DataSourceReader:
            return _BatchReader(feed, start, end)

        def streamReader(self, schema: Any) -> DataSourceStreamReader:
            return _StreamReader(feed, start, most)

    return Source
