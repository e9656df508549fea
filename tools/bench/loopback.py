"""Servers on loopback, for the fleet's tests and benchmarks."""

import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stefdi.fleet.kafka import Topic

Server = tuple[str, "subprocess.Popen[bytes]"]  # its address, and its process


@contextmanager
def listening(command_for: Callable[[str], Sequence[Any]], log: Path) -> Iterator[Server]:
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
        yield f"127.0.0.1:{port}", server
    finally:
        server.kill()
        server.wait()


def kafka_broker(folder: Path) -> AbstractContextManager[Server]:
    import noida_db

    binary = Path(noida_db.__file__).with_name("noida-db")
    binary.chmod(0o755)
    options = "start", "--only", "kafka", "--host", "127.0.0.1", "--data-dir", folder / "data"
    return listening(lambda port: [binary, *options, "--kafka-port", port], folder / "log")


def new_topic(brokers: str, name: str, partitions: int = 3) -> "Topic":
    from confluent_kafka.admin import AdminClient
    from confluent_kafka.cimpl import NewTopic

    from stefdi.fleet.kafka import Topic

    admin = AdminClient({"bootstrap.servers": brokers})
    wanted = NewTopic(name, partitions, 1, config={"retention.ms": "-1"})
    admin.create_topics([wanted])[name].result(30)
    return Topic(name, brokers)
