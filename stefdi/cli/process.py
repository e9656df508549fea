"""The command as a process: its standard streams, and the signals that stop it."""

import atexit
import errno
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

# Windows has no SIGHUP.
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
CLEANING_SECONDS = 10  # A process that has not tidied up by then ends anyway.


def prepare_streams() -> None:
    """Python has None for a stream that was closed. Each gets a stand-in, on which reading input
    or writing results fails as it should, and notes are dropped."""
    for name, flags, mode in (
        ("stdin", os.O_WRONLY, "r"),
        ("stdout", os.O_RDONLY, "w"),
        ("stderr", os.O_WRONLY, "w"),
    ):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, flags), mode, errors="replace"))
    # Saved results are UTF-8 anywhere. A label that a terminal cannot show should not end a run.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(
            encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace"
        )


def takes_writes(stream: TextIO) -> bool:
    try:
        os.write(stream.fileno(), b"")
    except OSError as error:
        return error.errno != errno.EBADF
    return True


def discard(stream: TextIO) -> None:
    """Drop what the stream still holds, or Python would try to write it again as it exits."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def tidy_on_signals() -> Iterator[None]:
    """Let SIGTERM and SIGHUP unwind the stack, which removes drafts and ends child processes.

    The process then dies by that signal. One that it was started to ignore, as by nohup, stays so.
    Python runs a handler only between calls of native code, so one that is under way ends first.
    """
    received: list[int] = []

    def stop(number: int, _frame: object) -> None:
        # A signal often comes twice, and the second must not break into the tidying.
        if not received:
            received.append(number)
            discard(sys.stdout)  # Its reader may have stopped, and a flush would wait for it.
            deadline = threading.Timer(CLEANING_SECONDS, os._exit, [128 + number])
            deadline.daemon = True
            deadline.start()
            sys.exit(128 + number)

    def die() -> None:
        for number in received:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    is_main = threading.current_thread() is threading.main_thread()
    handled = [
        each for each in STOP_SIGNALS if is_main and signal.getsignal(each) == signal.SIG_DFL
    ]
    # This runs after all that is registered later, such as the removal of temporary folders.
    atexit.register(die)
    for number in handled:
        signal.signal(number, stop)
    try:
        yield
    finally:
        if not received:
            atexit.unregister(die)
            for number in handled:
                signal.signal(number, signal.SIG_DFL)
