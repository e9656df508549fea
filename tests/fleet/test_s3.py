"""Writes that are cut short, second writers, and readers that meet a writer, on S3 on loopback."""

import numpy as np
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from stefdi import StefdiError
from stefdi.fleet import s3
from stefdi.fleet.store import Store
from stefdi.telemetry.tables.table import Notes
from tests.fleet.fleets import fleet_table, read_gold, score


@pytest.fixture
def store(aws, request):
    aws.client("s3").create_bucket(Bucket="tables")
    return Store(f"s3://tables/{request.node.name}")


@pytest.fixture
def clock(monkeypatch):
    """The lease's clock moves only when a writer sleeps, however slow the machine is."""
    sleeps = []
    monkeypatch.setattr(s3, "sleep", sleeps.append)
    monkeypatch.setattr(s3, "monotonic", lambda: sum(sleeps))
    return s3.monotonic


def rows(seed):
    """Several blocks' worth."""
    values = np.random.default_rng(seed).random((2, 50_000 + seed))
    return pa.table({"a": values[0], "b": values[1]})


def test_an_upload_that_is_interrupted_leaves_the_old_file(store, monkeypatch):
    from botocore.awsrequest import AWSConnection

    send = AWSConnection.send

    def send_half(connection, data):
        if len(data) < 10_000:  # the headers
            return send(connection, data)
        send(connection, data[: len(data) // 2])
        raise KeyboardInterrupt

    store.write("gold", "f", rows(0))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(AWSConnection, "send", send_half)
        store.write("gold", "f", rows(1))
    assert store.read("gold", "f") == rows(0)


def test_files_that_an_older_release_left_empty_are_told_of_and_made_again(store, expected):
    score(fleet_table()[:192], store.location)
    for table in ("gold", "silver"):
        store._files.write(f"{table}/{next(iter(store.tiles(table).values()))}.parquet", b"")
    score(fleet_table()[:192], store.location, notes=(notes := Notes()))
    assert "left 2 files empty" in " ".join(notes)
    assert_frame_equal(read_gold(store.location), expected[:3])


@pytest.mark.parametrize("replacements", [1, 100])
def test_a_reader_gets_one_whole_version_of_a_file_that_is_replaced(
    store, monkeypatch, replacements
):
    store.write("gold", "f", rows(0))
    get, seeds = s3.Bucket.get, []

    def replace_first(bucket, name, **options):
        if "IfMatch" in options and len(seeds) < replacements:
            seeds.append(len(seeds) + 1)
            store.write("gold", "f", rows(seeds[-1]))
        return get(bucket, name, **options)

    monkeypatch.setattr(s3.Bucket, "get", replace_first)
    assert store.read("gold", "f", ["a", "b"]) == rows(seeds[-1])


def test_a_second_writer_is_refused_until_the_first_has_done(store, monkeypatch):
    monkeypatch.setattr(s3, "RENEW_SECONDS", 0.05)
    with store.writing(), pytest.raises(StefdiError, match="Another stefdi is writing"):
        score(fleet_table()[:64], store.location)
    assert store.manifest() is None
    assert score(fleet_table()[:64], store.location)["windows"] == 1


def test_a_writer_that_has_stopped_is_taken_over_and_may_write_no_more(store, clock):
    with store.writing():
        with store._lock._renewing:  # as if it were suspended
            began, other = clock(), Store(store.location)
            lease = other._files.lock()
            assert clock() - began > s3.LEASE_SECONDS
        with pytest.raises(StefdiError, match="has taken over"):
            store.write_json("f.json", 1)
    assert other._files.get(s3.LOCK), "the lock is no longer the first writer's to remove"
    lease.release()
