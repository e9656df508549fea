"""Scoring a Kafka topic on Spark: between two times, or as a stream."""

import os
import re
import shutil
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from py4j.protocol import Py4JError
from pyspark import SparkContext
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from stefdi.errors import StefdiError, require
from stefdi.fleet.backlog import Interval, compaction_notes, expiry_notes, first_offsets
from stefdi.fleet.confirmation import confirm
from stefdi.fleet.kafka import Topic
from stefdi.fleet.readings import EXPIRED, REJECTS
from stefdi.fleet.scoring import ALL_CLOSED, Job
from stefdi.fleet.source import NAME, Feed, Following, source_for
from stefdi.fleet.store import Store
from stefdi.fleet.summary import summarise
from stefdi.fleet.watermark import Done, micro_batch
from stefdi.telemetry.tables.table import Notes

_MASTER = re.compile(r"local(-cluster)?(\[.+\])?|yarn|(spark|k8s)://.+")
_USUAL = {
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.log.level": "OFF",  # an error comes back as one message
    "spark.driver.memory": "2g",
    # A tile is small to shuffle and slow to score, so each task is kept to few.
    "spark.sql.adaptive.enabled": "false",
}


class Cluster(NamedTuple):
    master: str
    settings: Mapping[str, str]


def _cause(error: Exception) -> str:
    """Spark wraps an executor's error in pages of two languages' stack traces."""
    text = str(error)
    own = re.findall(r"StefdiError: (.*)", text)
    causes = re.findall(r"^(?:: |Caused by: )?([\w.]+(?:Error|Exception): .*)", text, re.MULTILINE)
    return own[-1] if own else f"Spark failed: {(causes or [text.strip()])[-1][:600]}"


def _stop_at_once(store: Store, number: int, _frame: object) -> None:
    """That is safe at any instant, whereas Spark can hang when asked to stop within a batch."""
    if java := getattr(SparkContext._gateway, "proc", None):
        java.kill()
    store.unlock()
    os._exit(128 + number)


def _check(cluster: Cluster) -> None:
    require(
        os.environ.get("JAVA_HOME") or shutil.which("java"),
        "Spark needs Java 17. On Debian or Ubuntu: sudo apt-get install openjdk-17-jre-headless",
    )
    require(
        _MASTER.fullmatch(cluster.master),
        f"{cluster.master!r} is no Spark master. Give local[N], spark://HOST:PORT, yarn or k8s://URL.",
    )


@contextmanager
def _session(cluster: Cluster, store: Store) -> Iterator[SparkSession]:
    if cluster.master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    # Only Arrow passes to and from Spark, so what it says of pandas does not apply.
    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
    builder = SparkSession.builder.appName("stefdi").master(cluster.master)
    spark, handlers = None, {}
    try:
        spark = builder.config(map={**_USUAL, **cluster.settings}).getOrCreate()
        for number in (signal.SIGINT, signal.SIGTERM):
            handlers[number] = signal.signal(number, partial(_stop_at_once, store))
        if "spark.sql.shuffle.partitions" not in cluster.settings:
            cores = spark.sparkContext.defaultParallelism
            spark.conf.set("spark.sql.shuffle.partitions", 4 * cores)
        yield spark
    except (PySparkException, Py4JError) as error:
        raise StefdiError(_cause(error)) from None
    finally:
        if spark is not None:
            spark.stop()
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _score(rows: DataFrame, job: Job, closed_before: int) -> Done:
    """Each file is the work of one task, which does what `stefdi fleet score` does."""

    def one_file(own: pa.Table) -> pa.Table:
        part, is_rejects = own["part"][0].as_py(), own["source"][0].is_valid
        if is_rejects:
            job.put_rejects(own.select(REJECTS.names).cast(REJECTS))
        else:
            job.score_tile(part, own, False, closed_before)
        lost = own.filter(pc.field("reason") == EXPIRED).to_pylist()
        losses = [
            f"{each['source']} from offset {each['place']}: {each['message']}" for each in lost
        ]
        found = {
            "part": [part],
            "bad": [is_rejects],
            "rows": [len(own)],
            "newest": [pc.max(own["instant"]).as_py() or 0],
            "losses": ["; ".join(losses)],
        }
        return pa.table(found)

    kinds = "part long, bad boolean, rows long, newest long, losses string"
    files = rows.groupBy("source", "part").applyInArrow(one_file, kinds).collect()
    return Done(
        {each.part: each.newest for each in files if not each.bad},
        sum(each.rows for each in files if not each.bad),
        sum(each.rows for each in files if each.bad),
        sorted(each.losses for each in files if each.losses),
    )


def run_batch(
    topic: Topic, job: Job, cluster: Cluster, since: int, until: int, notes: Notes
) -> dict[str, Any]:
    """The messages from one instant up to another."""
    _check(cluster)
    topic.reach()
    interval = Interval.of(topic, since, until)
    expired = expiry_notes(topic, interval.start, since)
    with job.store.writing(), _session(cluster, job.store) as spark:
        job.begin(notes)
        spark.dataSource.register(source_for(Feed(topic, job, interval)))
        done = _score(spark.read.format(NAME).load(), job, ALL_CLOSED)
        changed = [*done.tiles, *job.close(done.tiles)]
        confirm(job)
        summary = summarise(job, changed, done.readings, done.rejects, notes)
    for note in (*expired.values(), *compaction_notes(topic)):
        notes.add(note)
    return {**summary, "expired_partitions": list(expired)}


class Pace(NamedTuple):
    lateness: float  # seconds by which the watermark trails the latest reading
    every: float  # seconds between batches
    messages: int  # in a batch, at most
    once: bool  # stop at what the topic holds now
    skips_expired: bool = False


def run_stream(
    topic: Topic,
    job: Job,
    cluster: Cluster,
    pace: Pace,
    checkpoint: str,
    since: int | None,
    on_batch: Callable[[dict[str, Any]], None],
    on_note: Callable[[str], None],
) -> None:
    """From the checkpoint, or else from `since` or the topic's first message."""
    _check(cluster)
    topic.reach()
    start = topic.ends()[0] if since is None else first_offsets(topic, since)
    expired = {} if since is None else expiry_notes(topic, start, since)
    trigger: Any = (
        {"availableNow": True} if pace.once else {"processingTime": f"{pace.every} seconds"}
    )

    def tell(notes: Iterable[str]) -> None:
        for note in notes:
            on_note(note)

    def one_batch(rows: DataFrame, batch: int) -> None:
        facts = micro_batch(job, partial(_score, rows, job), pace.lateness, notes := Notes())
        tell([*(expired.values() if batch == 0 else []), *notes])
        on_batch({"batch": batch, **facts})

    with job.store.writing(), _session(cluster, job.store) as spark:
        job.begin(notes := Notes())
        tell([*notes, *compaction_notes(topic)])
        confirm(job)  # whatever a run that was stopped has left
        following = Following(start, pace.messages, pace.skips_expired, topic.unique_id())
        spark.dataSource.register(source_for(Feed(topic, job), following))
        query = (
            spark.readStream.format(NAME)
            .load()
            .writeStream.foreachBatch(one_batch)
            .option("checkpointLocation", checkpoint)
            .trigger(**trigger)
            .start()
        )
        query.awaitTermination()
