"""A ground station on this computer: Yamcs, with the emulated task at the far end of its link."""

import itertools
import select
import socket
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from stefdi.core.loaded import LoadedModel
from stefdi.errors import require
from stefdi.flight.export import example_is_anothers, exported_files, write_folder
from stefdi.flight.flying import Plan, StepKind
from stefdi.flight.hardware import Processor
from stefdi.flight.live import LiveTask, live_task
from stefdi.link import yamcs
from stefdi.link.commands import Commands
from stefdi.link.xtce import DEFAULT_SYSTEM

START_SECONDS = 300  # Yamcs takes about 10 on an idle computer
POLL_SECONDS = 0.2
PRIMARY_HEADER_BYTES = 6
NOT_RELEASED = (
    f"Yamcs did not confirm within {yamcs.ANSWER_SECONDS} s that it had released a command. The "
    "task gets the command anyway, but Yamcs may miss its reports and show it as pending or failed."
)


def _now() -> int:
    return time.time_ns() // 1_000_000


def _periods(task: LiveTask, plan: Plan, start: int, period_ms: int) -> Iterator[bytes]:
    """The packets of each period in turn. The plan repeats without end, each time as new runs."""
    periods, modules, _, ticks = plan.samples.shape
    steps = defaultdict(list)
    for step in plan.steps:
        steps[step.period].append(step)
    commands = Commands(plan.apid, acknowledge=False)
    anew = [commands.set_enabled(module, on) for module in range(modules) for on in (False, True)]
    anew += [commands.set_group(module, 0) for module in range(modules)]
    to_lose = 0
    for number in itertools.count():
        period, now = number % periods, start + (number + 1) * period_ms
        packets = [task.command(now, each) for each in anew if number and not period]
        for _, kind, value in steps.get(period, ()):
            if isinstance(value, bytes):
                packets.append(task.command(now, value))
            elif kind is StepKind.LOSE_TICKS:
                to_lose = value
            elif kind is StepKind.MOVE_TICKS:
                packets.append(task.skip(now, value))
        if to_lose >= ticks:
            to_lose -= ticks
            packets.append(task.skip(now, ticks))
        else:
            packets.append(task.period(now, plan.samples[period], plan.conditions[period]))
        yield b"".join(packets)


def _read_exactly(link: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := link.recv(size - len(data))):
            raise ConnectionResetError
        data += more
    return data


def _read_packet(link: socket.socket) -> bytes:
    header = _read_exactly(link, PRIMARY_HEADER_BYTES)
    return header + _read_exactly(link, int.from_bytes(header[-2:], "big") + 1)


class Link:
    """The task's end of Yamcs's TCP link. An operator may close and open it, as a pass would."""

    def __init__(self, listener: socket.socket) -> None:
        self._listener = listener
        self._connection: socket.socket | None = None

    @property
    def is_open(self) -> bool:
        return self._connection is not None

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def send(self, packets: bytes) -> None:
        try:
            if self._connection:
                self._connection.sendall(packets)
        except ConnectionError:
            self.close()

    def receive(self, seconds: float) -> bytes | None:
        """A command, if one comes in that time."""
        if not select.select([self._connection or self._listener], [], [], seconds)[0]:
            return None
        try:
            if self._connection:
                return _read_packet(self._connection)
            self._connection = self._listener.accept()[0]
        except ConnectionError:
            self.close()
        return None


def _wait_for(server: yamcs.Yamcs, link: Link) -> None:
    deadline = time.monotonic() + START_SECONDS
    while not (server.has_started(DEFAULT_SYSTEM) and link.is_open):
        if time.monotonic() > deadline:
            raise server.failure(f"did not start in {START_SECONDS} s")
        link.receive(POLL_SECONDS)


def _relay(
    task: LiveTask,
    plan: Plan,
    link: Link,
    server: yamcs.Yamcs,
    backlog: int,
    on_warning: Callable[[str], None],
) -> None:
    period_ms = max(plan.sizes.period_ms, 1)
    due = _now() - backlog * period_ms
    link.send(task.start(due))
    for packets in _periods(task, plan, due, period_ms):
        link.send(packets)
        due += period_ms
        while True:
            server.check_running()
            left = (due + period_ms - _now()) / 1000
            if command := link.receive(min(max(left, 0), POLL_SECONDS)):
                if not server.wait_until_released(DEFAULT_SYSTEM):
                    on_warning(NOT_RELEASED)
                link.send(task.command(min(_now(), due + period_ms), command))
            elif left <= 0:
                break


def serve(
    model: LoadedModel,
    plan: Plan,
    processor: Processor | None,
    folder: Path,
    *,
    port: int,
    backlog: int,
    force: bool,
    on_ready: Callable[[str], None],
    on_warning: Callable[[str], None],
) -> None:
    """Run until interrupted. `folder` gets the export, and in it Yamcs's archive."""
    require(
        backlog * plan.sizes.period_ms < _now(),
        f"A backlog of {backlog:,} periods of this model would begin before 1970.",
    )
    require(not example_is_anothers(folder), f"{folder} holds another model's export.")
    write_folder(exported_files(model, apid=plan.apid, time_code="cuc"), folder, force)
    with (
        socket.create_server((yamcs.LOOPBACK, 0)) as listener,
        yamcs.running(folder / "yamcs", yamcs.free_port(port), listener.getsockname()[1]) as server,
        live_task(folder, model.kind, plan.samples.shape[1], processor) as task,
        closing(Link(listener)) as link,
    ):
        _wait_for(server, link)
        on_ready(f"http://{yamcs.LOOPBACK}:{server.port}")
        _relay(task, plan, link, server, backlog, on_warning)
