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
START_SECONDS = 60


def _is_listening(port: int) -> bool:
    with closing(socket.socket()) as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def listening(command_for: Callable[[str], Sequence[Any]], log: Path) -> Iterator[Server]:
    with closing(socket.socket()) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [str(word) for word in command_for(str(port))]
    with log.open("wb") as stream:
        server = subprocess.Popen(command, stdout=stream, stderr=stream)
    try:
        deadline = time.monotonic() + START_SECONDS
        while not _is_listening(port):
            assert server.poll() is None, log.read_text()
            if time.monotonic() > deadline:
                raise TimeoutError(
                    f"`{' '.join(command)}` did not listen on port {port} within "
                    f"{START_SECONDS} s. It said: {log.read_text(errors='replace') or 'nothing'}"
                )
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
