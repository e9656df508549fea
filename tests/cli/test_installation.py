"""What the commands say where a package or a system is lacking."""

import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from stefdi.flight import toolchain
from stefdi.support import installation

ROOT = Path(__file__).parents[2]
# Windows has none of these. The standard library's own modules are imported while they are there.
WITHOUT_POSIX = """
import os, signal, subprocess, sys
sys.modules.update(dict.fromkeys(["fcntl", "resource", "pty", "termios", "tty", "pwd", "grp"]))
del signal.SIGHUP, signal.SIGALRM, signal.SIGPIPE, os.openpty, os.login_tty, os.killpg
import stefdi.cli.app
[getattr(stefdi, name) for name in stefdi.__all__]
stefdi.cli.app.main()
"""


@pytest.mark.parametrize("extra", ["formats", "fleet", "fleet-train", "fpga", "ground"])
def test_the_advice_names_the_extras_own_packages(extra, monkeypatch):
    # What is installed may be older than pyproject.toml, so the metadata is made from that file.
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    stated = [f'{each}; extra == "{name}"' for name, own in extras.items() for each in own]
    monkeypatch.setattr(installation.metadata, "requires", lambda _: stated)
    advised = shlex.split(installation.install_advice(extra).partition("pip install")[2])
    assert set(map(Requirement, advised)) == set(map(Requirement, extras[extra]))


def test_the_advice_reads_the_installed_metadata():
    assert '"amaranth[' in installation.install_advice("fpga")


def test_a_copy_that_is_not_installed_points_to_its_folder(monkeypatch):
    monkeypatch.setattr(installation.metadata, "requires", lambda _: None)
    assert installation.install_advice("fpga").endswith('run: pip install ".[fpga]"')


def test_the_package_and_its_commands_load_without_posix():
    command = [sys.executable, "-c", WITHOUT_POSIX, "inspect", "panel"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "") and "ste-prony" in done.stdout


@pytest.mark.parametrize("command", ["fly a.csv --board host", "ground a.csv", "fleet score a.csv"])
def test_a_command_that_needs_posix_says_so(cli, monkeypatch, command):
    monkeypatch.setattr(installation, "is_posix", lambda: False)
    (line,) = cli(*command.split(), status=1).stderr.splitlines()
    assert "needs a POSIX system" in line


def test_timing_on_macos_says_that_it_needs_linux(cli, monkeypatch):
    monkeypatch.setattr(toolchain, "missing_tools", lambda *tools: list(tools))
    monkeypatch.setattr(toolchain, "sys", type("Darwin", (), {"platform": "darwin"}))
    assert "needs Linux, since qemu-mips" in cli("timing", status=1).stderr
