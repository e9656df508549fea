"""Waiting for another process, on a machine that may be busy."""

import time

# Only a test that fails waits this long, so it can be far more than any machine needs.
PATIENCE_SECONDS = 600
PATIENCE_MS = 1000 * PATIENCE_SECONDS


def eventually(look):
    """The first true value that `look` gives."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := look()):
        assert time.monotonic() < deadline, f"still false after {PATIENCE_SECONDS} s"
        time.sleep(0.1)
    return found
