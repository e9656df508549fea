"""Real servers on loopback, and one small fleet with its diagnoses."""

import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from tests.fleet.fleets import fleet_table, read_gold, score

BIN = Path(sys.executable).parent


@contextmanager
def listening(command_for, log):
    with closing(socket.socket()) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with log.open("wb") as stream:
        server = subprocess.Popen(command_for(str(port)), stdout=stream, stderr=stream)
    try:
        for _ in range(600):
            with closing(socket.socket()) as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            assert server.poll() is None, log.read_text()
            time.sleep(0.1)
        yield f"127.0.0.1:{port}"
    finally:
        server.kill()
        server.wait()


@pytest.fixture(scope="session")
def brokers(tmp_path_factory):
    import noida_db

    folder, binary = tmp_path_factory.mktemp("kafka"), Path(noida_db.__file__).with_name("noida-db")
    binary.chmod(0o755)
    options = "start", "--only", "kafka", "--host", "127.0.0.1", "--data-dir", folder / "data"
    with listening(lambda port: [binary, *options, "--kafka-port", port], folder / "log") as at:
        yield at


@pytest.fixture(scope="session")
def moto(tmp_path_factory):
    command = [BIN / "moto_server", "-H", "127.0.0.1", "-p"]
    with listening(lambda port: [*command, port], tmp_path_factory.mktemp("aws") / "log") as at:
        yield at


@pytest.fixture
def aws(moto, monkeypatch):
    """S3 and SSM, for this process and its children."""
    import boto3

    for name, value in {
        "AWS_ENDPOINT_URL": f"http://{moto}", "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": "testing", "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_EC2_METADATA_DISABLED": "true",
    }.items():  # fmt: skip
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
