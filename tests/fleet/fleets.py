"""A small fleet, and ways to score and read one."""

import json
from datetime import timedelta
from functools import cache

import pandas as pd
import pyarrow as pa

from stefdi.fleet.loading import load_scorer
from stefdi.fleet.local import score_files
from stefdi.fleet.scoring import Job
from stefdi.fleet.store import Store
from stefdi.plants.fleet import START, FleetScenario
from stefdi.telemetry.tables.table import Notes, ReadOptions
from tests.waiting import PATIENCE_SECONDS

WINDOW = timedelta(seconds=1280)
FIRST = START + 24 * WINDOW  # an afternoon, and on into the night
WINDOWS = 18
SILENT, PATCHY = "PV00000001", "PV00000002"


@cache
def fleet_table():
    """One device is silent for windows 4 to 7, and another misses a reading in window 2."""
    table = pd.concat(FleetScenario(8, WINDOWS * 1280 / 3600, FIRST, 0.7, seed=12).tables())
    table = table.astype({"deviceID": str, "label": str})
    number = (table.timestamp - FIRST) / WINDOW
    is_lost = (table.deviceID == SILENT) & (number >= 4) & (number < 8)
    is_lost |= (table.deviceID == PATCHY) & (number == 2.5)
    return table[~is_lost].reset_index(drop=True)


@cache
def network():
    return load_scorer()


def score(table, folder, model=None, notes=None):
    job = Job.of(load_scorer(model) if model else network(), str(folder))
    return score_files(table, job, ReadOptions(), notes or Notes())


def publish(topic, table, instants=None):
    """Kafka's timestamps are the readings' own, unless others are given."""
    rows = table.drop(columns="label").assign(timestamp=table.timestamp.map(pd.Timestamp.isoformat))
    instants = instants or table.timestamp.dt.as_unit("us").astype("int64").tolist()
    texts = (json.dumps(row).encode() for row in rows.to_dict("records"))
    assert topic.publish(zip(table.deviceID, instants, texts, strict=True)) == len(table)


def expire(topic, partition, before):
    """As retention does."""
    from confluent_kafka import TopicPartition
    from confluent_kafka.admin import AdminClient

    admin = AdminClient({"bootstrap.servers": topic.brokers})
    (done,) = admin.delete_records([TopicPartition(topic.name, partition, before)]).values()
    assert done.result(PATIENCE_SECONDS).low_watermark == before


def read_gold(location, table="gold"):
    store = Store(str(location))
    rows = pa.concat_tables(
        (store.read(table, name) for name in store.tiles(table).values()), promote_options="default"
    )
    return rows.to_pandas().sort_values(["deviceID", "window_start"], ignore_index=True)
