"""The instructions that QEMU runs, read from its log as it writes it.

A log can pass a gigabyte, so it goes through a pipe and is never kept whole. QEMU logs blocks of
straight code, which is several times faster than logging each step.
"""

import os
import re
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from io import RawIOBase
from pathlib import Path

import numpy as np

from stefdi.errors import require
from stefdi.flight import toolchain
from stefdi.flight.hardware import R3000, Processor
from stefdi.flight.image import Image
from stefdi.support.arrays import Integers
from stefdi.support.installation import need_posix

EXIT = "harness_exit"  # Every start-up file of target/qemu-user has this label.
TEXT_BYTES = 1 << 22  # The log is parsed this much at a time, which trades memory for speed.
# QEMU writes a line at a time. A reader that woke for each would take longer than QEMU does.
SHORT_READ_BYTES, PAUSE_SECONDS = 1 << 15, 0.0005

# QEMU lists a block's instructions when it first meets the block, and names it each time it runs.
_LISTING = re.compile(rb"IN:.*\n((?:0x.*\n)+)")
_RUN = re.compile(rb"\[([0-9a-f]+/[0-9a-f/]+)\]")
# A whole emulated machine may be called away between naming a block and running it.
_STOPPED = b"Stopped execution"
_NOT_RUN = re.compile(rb"^Trace .*\n" + _STOPPED + rb".*\n", re.MULTILINE)


def tracing_tools(processor: Processor) -> tuple[str, ...]:
    return processor.compiler, processor.objdump, processor.emulator


def _texts(log: RawIOBase) -> Iterator[bytes]:
    """The log in parts. Each ends before a block is named, so that no entry is cut in two."""
    held = bytearray()
    while data := log.read(TEXT_BYTES):
        held += data
        if len(held) >= TEXT_BYTES and (end := held.rfind(b"\nTrace ") + 1):
            yield bytes(held[:end])
            del held[:end]
        elif len(data) < SHORT_READ_BYTES:
            time.sleep(PAUSE_SECONDS)
    yield bytes(held)


class _Blocks:
    """The blocks that a log has listed so far, numbered in the order in which they first ran."""

    def __init__(self, emulator: str) -> None:
        self._emulator = emulator
        self._numbers: dict[bytes, int] = {}
        self._sizes: list[int] = []
        self._addresses = np.empty(0, np.int64)
        self._starts: list[int] = []

    def _learn(self, text: bytes, runs: list[bytes]) -> None:
        listed = [
            [int(line.partition(b":")[0], 16) for line in listing.splitlines()]
            for listing in _LISTING.findall(text)
        ]
        self._sizes += map(len, listed)
        self._starts += [each[0] for each in listed]
        self._addresses = np.concatenate([self._addresses, *listed])
        for block in dict.fromkeys(runs):
            number = self._numbers.setdefault(block, len(self._numbers))
            require(
                self._starts[number : number + 1] == [int(block.split(b"/")[1], 16)],
                f"{self._emulator} did not list each block once, so its trace cannot be read.",
            )

    def executed(self, text: bytes) -> Integers:
        """The address of each instruction that the next part of the log says was run."""
        runs = _RUN.findall(_NOT_RUN.sub(b"", text) if _STOPPED in text else text)
        self._learn(text, runs)
        order = np.fromiter(map(self._numbers.__getitem__, runs), np.int64, len(runs))
        sizes = np.array(self._sizes, np.int64)
        firsts, lengths = (sizes.cumsum() - sizes)[order], sizes[order]
        shifts = np.repeat(firsts - (lengths.cumsum() - lengths), lengths)
        addresses: Integers = self._addresses[np.arange(len(shifts)) + shifts]
        return addresses


def _run_logged(image: Image, stdin: bytes, take: Callable[[Integers], None]) -> None:
    """Raises unless the program, and its log too, reach the end."""
    need_posix("Counting instructions")
    emulator, *arguments = toolchain.harness_command(image.path, image.processor)
    blocks, pipe = _Blocks(str(emulator)), subprocess.PIPE
    exit_address, has_exited = image.symbols[EXIT].address, False
    reading_end, writing_end = os.pipe()
    with os.fdopen(reading_end, "rb", buffering=0) as log, ThreadPoolExecutor(1) as pool:
        command = [emulator, "-d", "in_asm,exec,nochain", "-D", f"/dev/fd/{writing_end}"]
        try:
            process = subprocess.Popen(
                [*command, *arguments], stdin=pipe, stdout=pipe, stderr=pipe, pass_fds=[writing_end]
            )
        finally:
            os.close(writing_end)
        try:
            streams = pool.submit(process.communicate, stdin)
            for text in _texts(log):
                addresses = blocks.executed(text)
                # The exit need not be in the last block, since QEMU may split one, as at a page.
                has_exited = has_exited or exit_address in addresses
                take(addresses)
            said = streams.result()[1]
        finally:
            process.kill()
    toolchain.check_status(emulator, process.returncode, said)
    # The status does not show it all: QEMU ignores a failed write, and may take SIGTERM for a stop.
    require(
        has_exited,
        f"The trace of {emulator} ends before the program does, so nothing was measured.",
    )


def follow_trace(
    image: Image,
    stdin: bytes,
    functions: Sequence[str],
    take: Callable[[Integers], None],
    lead: int = 0,
) -> None:
    """Give `take` the address of every instruction that `image` executes, a piece at a time.

    Each piece but the first starts `lead` instructions before the entry of one of the `functions`.
    So no call is divided, and memory is bounded by the longest call, however long the trace.
    """
    entries = [image.symbols[name].address for name in functions]
    held: list[Integers] = []

    def divide(addresses: Integers) -> None:
        cuts = np.flatnonzero(np.isin(addresses[lead:], entries))
        if len(cuts):
            piece = np.concatenate([*held, addresses[: cuts[-1]]])
            held.clear()
            take(piece)
            addresses = addresses[cuts[-1] :]
        held.append(addresses)

    _run_logged(image, stdin, divide)
    take(np.concatenate(held))


def trace(image: Path, stdin: bytes, processor: Processor = R3000) -> Integers:
    """The address of every instruction that `image` executes, for a program that is short."""
    pieces: list[Integers] = []
    _run_logged(Image(image, processor), stdin, pieces.append)
    return np.concatenate(pieces)
