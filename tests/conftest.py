import gc
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import stefdi
from tests.waiting import PATIENCE_MS

ROOT = Path(__file__).parents[1]
CCACHE_COMPILERS = Path("/usr/lib/ccache")  # Debian's links, one for each installed compiler

# Hypothesis must time nothing, since the machine may be busy.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
    max_examples=60,
    database=None,
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector from walking through every imported library again and again."""
    gc.freeze()


def digest_of_header_names():
    """ccache checks the headers that a source read last time, but misses a new one that hides one
    of those. With this in its key, a new header starts the cache afresh."""
    folders = "csrc", "stefdi", "target", "tests", "tools"
    names = sorted(str(path) for folder in folders for path in (ROOT / folder).rglob("*.h"))
    return hashlib.sha256("\n".join(names).encode()).hexdigest()


@pytest.fixture(scope="session", autouse=True)
def compiler_cache(tmp_path_factory):
    """Where ccache is installed, all tests and their subprocesses share compiled objects."""
    with pytest.MonkeyPatch.context() as patch:
        if CCACHE_COMPILERS.is_dir():
            patch.setenv("PATH", str(CCACHE_COMPILERS), prepend=os.pathsep)
            patch.setenv("CCACHE_DIR", str(ROOT / "build" / "ccache"))
            patch.setenv("CCACHE_MAXSIZE", "500M")
            patch.setenv("CCACHE_NAMESPACE", digest_of_header_names())
            # Copies of the same source in two tests' folders then have the same key.
            patch.setenv("CCACHE_BASEDIR", str(tmp_path_factory.getbasetemp()))
            patch.setenv("CCACHE_NOHASHDIR", "1")
        yield


@pytest.fixture(scope="session")
def panel():
    return stefdi.load("panel")


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("STEFDI_DATA"):
        pytest.skip("STEFDI_DATA does not name the folder of public data")
    return Path(os.environ["STEFDI_DATA"]).resolve()


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command line in this process, in an empty folder."""
    from stefdi.cli.app import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["stefdi", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return subprocess.CompletedProcess(arguments, status, out, err)

    return run


@pytest.fixture(scope="module")
def browser():
    """Chromium, which can reach nothing but loopback."""
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium"),
            args=["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
            timeout=PATIENCE_MS,
        )
