"""Real servers on loopback, and one small fleet with its diagnoses."""

import re
import sys
from pathlib import Path

import pytest

from tests.fleet.fleets import fleet_table, read_gold, score
from tools.bench.loopback import kafka_broker, listening, new_topic

BIN = Path(sys.executable).parent


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """Its address, and its process."""
    with kafka_broker(tmp_path_factory.mktemp("kafka")) as found:
        yield found


@pytest.fixture
def topic(broker, request):
    return new_topic(broker[0], re.sub(r"\W", "_", request.node.name)[-100:])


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
