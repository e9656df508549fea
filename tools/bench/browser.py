"""A browser that reaches only loopback, and a dashboard for it to open."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

STEFDI = [sys.executable, "-m", "stefdi"]


@contextmanager
def browser_page() -> Iterator[Page]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
        ).new_page()


def simulated_fleet(scratch: Path, devices: int, hours: int) -> Path:
    """The folder of a scored fleet's tables."""
    day, folder = scratch / "day.parquet", scratch / "fleet"
    size = "--devices", str(devices), "--hours", str(hours)
    subprocess.run([*STEFDI, "simulate", "fleet", *size, "-o", day], check=True)
    subprocess.run([*STEFDI, "fleet", "score", day, "-o", folder], check=True)
    return folder


@contextmanager
def dashboard_of(folder: Path) -> Iterator[str]:
    """The address of a server of those tables."""
    command = [*STEFDI, "fleet", "serve", str(folder), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            yield server.stdout.readline().split()[-1]
        finally:
            server.kill()
