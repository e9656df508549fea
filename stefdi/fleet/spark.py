"""Scoring a Kafka topic on Spark: between two times, or as a stream."""

import os
import re
import shutil
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from time import time
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from py4j.protocol import Py4JError
from pyspark import SparkContext
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from stefdi.errors import StefdiError, require
from stefdi.fleet.grid import SECOND, moment_of
from stefdi.fleet.kafka import Topic
from stefdi.fleet.readings import REJECTS
from stefdi.fleet.scoring import ALL_CLOSED, Job
from stefdi.fleet.source import NAME, Feed, source_for
from stefdi.fleet.store import SILVER
from stefdi.fleet.summary import summarise

WATERMARK = "watermark.json"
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


def _stop_at_once(number: int, _frame: object) -> None:
    """That is safe at any instant, whereas Spark can hang when asked to stop within a batch."""
    if java := getattr(SparkContext._gateway, "proc", None):
        java.kill()
    os._exit(128 + number)


@contextmanager
def _session(cluster: Cluster) -> Iterator[SparkSession]:
    require(
        os.environ.get("JAVA_HOME") or shutil.which("java"),
        "Spark needs Java 17. On Debian or Ubuntu: sudo apt-get install openjdk-17-jre-headless",
    )
    require(
        _MASTER.fullmatch(cluster.master),
        f"{cluster.master!r} is no Spark master. Give local[N], spark://HOST:PORT, yarn or k8s://URL.",
    )
    if cluster.master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    # Only Arrow passes to and from Spark, so what it says of pandas does not apply.
    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
    builder = SparkSession.builder.appName("stefdi").master(cluster.master)
    spark = None
    try:
        spark = builder.config(map={**_USUAL, **cluster.settings}).getOrCreate()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, _stop_at_once)
        if "spark.sql.shuffle.partitions" not in cluster.settings:
            cores = spark.sparkContext.defaultParallelism
            spark.conf.set("spark.sql.shuffle.partitions", 4 * cores)
        yield spark
    except (PySparkException, Py4JError) as error:
        raise StefdiError(_cause(error)) from None
    finally:
        if spark is not None:
            spark.stop()


class Done(NamedTuple):
    tiles: list[int]
    readings: int
    rejects: int
    newest: int  # the latest reading's instant


def _score(rows: DataFrame, job: Job, closed_before: int) -> Done:
    """Each file is the work of one task, which does what `stefdi fleet score` does."""

    def one_file(own: pa.Table) -> pa.Table:
        part, is_rejects = own["part"][0].as_py(), own["source"][0].is_valid
        if is_rejects:
            job.put_rejects(own.select(REJECTS.names).cast(REJECTS))
        else:
            job.score_tile(part, own, False, closed_before)
        newest = pc.max(own["instant"]).as_py() or 0
        return pa.table(
            {"part": [part], "bad": [is_rejects], "rows": [len(own)], "newest": [newest]}
        )

    kinds = "part long, bad boolean, rows long, newest long"
    files = rows.groupBy("source", "part").applyInArrow(one_file, kinds).collect()
    return Done(
        [each.part for each in files if not each.bad],
        sum(each.rows for each in files if not each.bad),
        sum(each.rows for each in files if each.bad),
        max((each.newest for each in files), default=0),
    )


def run_batch(topic: Topic, job: Job, cluster: Cluster, since: int, until: int) -> dict[str, Any]:
    """The messages from one instant up to another, by Kafka's own timestamps."""
    start, end = topic.offsets_at(since), topic.offsets_at(until)
    with job.store.writing(), _session(cluster) as spark:
        job.begin()
        spark.dataSource.register(source_for(Feed(topic, job), start, end))
        done = _score(spark.read.format(NAME).load(), job, ALL_CLOSED)
        return summarise(job, [*done.tiles, *job.close(done.tiles)], done.readings, done.rejects)


class Pace(NamedTuple):
    lateness: float  # seconds by which the watermark trails the latest reading
    every: float  # seconds between batches
    messages: int  # in a batch, at most
    once: bool  # stop at what the topic holds now


def _micro_batch(rows: DataFrame, job: Job, lateness: float) -> dict[str, Any]:
    """Score the whole windows, and close those behind the watermark. It may be run twice.

    Silver holds the open windows, not Spark's state, which would drop a reading that came after the
    watermark. The watermark is saved last, so that a batch that is cut short closes them again.
    """
    grid, store = job.grid, job.store
    before = (store.read_json(WATERMARK) or {}).get("instant", 0)
    done = _score(rows, job, int(grid.numbers(before)))
    # One device's clock that is years ahead must not close everyone's windows for good.
    newest = min(done.newest, round(time() * SECOND))
    watermark = max(before, newest - round(lateness * SECOND))
    first, last = grid.tiles([before, watermark])
    passed = [tile for tile in store.tiles(SILVER) if first <= tile <= last]
    job.close([*done.tiles, *passed, int(last)], int(grid.numbers(watermark)))
    store.write_json(WATERMARK, {"instant": watermark})
    moment = f"{moment_of(watermark):%Y-%m-%dT%H:%M:%SZ}"
    return {"readings": done.readings, "rejects": done.rejects, "watermark": moment}


def run_stream(
    topic: Topic,
    job: Job,
    cluster: Cluster,
    pace: Pace,
    checkpoint: str,
    since: int | None,
    on_batch: Callable[[dict[str, Any]], None],
) -> None:
    """From the checkpoint, or else from `since` or the topic's first message."""
    start = topic.ends()[0] if since is None else topic.offsets_at(since)
    trigger: Any = (
        {"availableNow": True} if pace.once else {"processingTime": f"{pace.every} seconds"}
    )
    with job.store.writing(), _session(cluster) as spark:
        job.begin()
        spark.dataSource.register(source_for(Feed(topic, job), start, {}, pace.messages))
        query = (
            spark.readStream.format(NAME)
            .load()
            .writeStream.foreachBatch(
                lambda rows, batch: on_batch(
                    {"batch": batch, **_micro_batch(rows, job, pace.lateness)}
                )
            )
            .option("checkpointLocation", checkpoint)
            .trigger(**trigger)
            .start()
        )
        query.awaitTermination()
