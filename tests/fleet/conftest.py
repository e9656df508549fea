"""Servers on loopback, and one small fleet with its diagnoses."""

import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

import pytest
from confluent_kafka import KafkaError

from tests.fleet.fleets import fleet_table, read_gold, score
from tools.bench.fake_kafka import FakeBroker
from tools.bench.kafka_wire import Api
from tools.bench.loopback import REAL_BROKERS, listening, new_topic
from tools.bench.mock_kafka import MockCluster

BIN = Path(sys.executable).parent
QUICK = {"enable.idempotence": False}  # An idempotent producer can take half a second to start.


@pytest.fixture(scope="session")
def broker():
    """The address, and the mock cluster unless the brokers are real. It refuses every group."""
    if REAL_BROKERS:
        yield REAL_BROKERS, None
        return
    with closing(MockCluster()) as cluster:
        cluster.fail(Api.FIND_COORDINATOR, [KafkaError.GROUP_AUTHORIZATION_FAILED] * 100_000)
        yield cluster.address, cluster


@pytest.fixture
def topic(broker):
    """The mock cluster finds no offset by time, so `batch` and `--from` need `full_topic`."""
    (address, cluster), name = broker, f"stefdi-{uuid4()}"
    if cluster:
        yield replace(cluster.new_topic(name), properties=QUICK)
        return
    with new_topic(address, name) as made:
        yield replace(made, properties=QUICK)


@pytest.fixture
def cluster():
    """A mock cluster of the test's own, for it to break."""
    with closing(MockCluster()) as found:
        yield found


@pytest.fixture(scope="session")
def fake():
    with closing(FakeBroker()) as found:
        yield found


@pytest.fixture
def fake_topic(fake):
    """For a test that controls the fake broker."""
    with new_topic(fake.address, f"stefdi-{uuid4()}") as made:
        yield made


@pytest.fixture
def full_topic(fake):
    """With offsets by time, transactions and `expire`: on the fake broker, or on real ones."""
    with new_topic(REAL_BROKERS or fake.address, f"stefdi-{uuid4()}") as made:
        yield replace(made, properties=QUICK)


@pytest.fixture(scope="session")
def moto(tmp_path_factory):
    command = [BIN / "moto_server", "-H", "127.0.0.1", "-p"]
    with listening(lambda port: [*command, port], tmp_path_factory.mktemp("aws") / "log") as (
        at,
        _,
    ):
        yield at


@pytest.fixture
def aws(moto, monkeypatch):
    """S3 and SSM, for this process and its children."""
    import boto3

    for name, value in {
        "AWS_ENDPOINT_URL": f"http://{moto}",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_EC2_METADATA_DISABLED": "true",
    }.items():
        monkeypatch.setenv(name, value)
    for name in ("AWS_PROFILE", "AWS_REGION", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL_SSM"):
        monkeypatch.delenv(name, raising=False)
    return boto3.Session()


@pytest.fixture(scope="session")
def scored(tmp_path_factory):
    """The folder that `fleet_table` gives."""
    folder = tmp_path_factory.mktemp("scored")
    score(fleet_table(), folder)
    return folder


@pytest.fixture
def expected(scored):
    return read_gold(scored)
