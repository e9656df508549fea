"""Servers on loopback, for the fleet's tests and benchmarks."""

import os
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stefdi.fleet.kafka import Topic

Server = tuple[str, "subprocess.Popen[bytes]"]  # its address, and its process
START_SECONDS = 60
# HOST:PORT of real brokers, for the tests and the benchmark to use instead of their own.
REAL_BROKERS = os.environ.get("STEFDI_TEST_BROKERS")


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


@contextmanager
def new_topic(
    brokers: str, name: str, partitions: int = 3, policy: str = "delete"
) -> Iterator["Topic"]:
    """On the fake broker or a real one. It takes any timestamp, and is deleted afterwards."""
    from confluent_kafka.admin import AdminClient
    from confluent_kafka.cimpl import NewTopic

    from stefdi.fleet.kafka import Topic

    admin = AdminClient({"bootstrap.servers": brokers})
    settings = {
        "cleanup.policy": policy,
        "retention.ms": "-1",
        "message.timestamp.after.max.ms": str(2**63 - 1),
    }
    admin.create_topics([NewTopic(name, partitions, 1, config=settings)])[name].result(
        START_SECONDS
    )
    try:
        yield Topic(name, brokers)
    finally:
        admin.delete_topics([name])[name].result(START_SECONDS)
