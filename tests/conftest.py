import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import stefdi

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
