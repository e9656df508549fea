"""The public API's docstrings: each gives its parameters, and has an example that runs."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import stefdi

ROOT = Path(__file__).parents[1]


def own_methods(public):
    return {
        name: member
        for name, member in inspect.getmembers(public, inspect.isfunction)
        if not name.startswith("_") and (member.__module__ or "").startswith("stefdi")
    }


def undescribed(function, text):
    """Parameters with no entry of their own, and no mention in backticks."""
    names = [name for name in inspect.signature(function).parameters if name != "self"]
    return [
        name
        for name in names
        if not re.search(rf"^(\w+, )*\**{name}(, \w+)*( :.*)?$|`{name}`", text, re.MULTILINE)
    ]


@pytest.mark.parametrize("name", stefdi.__all__)
def test_every_parameter_is_described(name):
    public = getattr(stefdi, name)
    parts = {name: public} if name != "StefdiError" else {}
    parts |= own_methods(public) if inspect.isclass(public) else {}
    assert [key for key, part in parts.items() if not inspect.getdoc(part)] == []
    missing = {key: undescribed(part, inspect.getdoc(part)) for key, part in parts.items()}
    assert {key: names for key, names in missing.items() if names} == {}


@pytest.mark.parametrize("name", stefdi.__all__)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = getattr(stefdi, name)
    tests = doctest.DocTestFinder().find(public, name, globs=vars(inspect.getmodule(public)))
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    results = [runner.run(test) for test in tests]
    assert sum(each.attempted for each in results) > 0
    assert sum(each.failed for each in results) == 0


@pytest.mark.verify
def test_the_reference_builds_with_every_public_name(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", "docs/site", ".", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    python, c = ((tmp_path / f"docs/site/{page}.html").read_text() for page in ("python", "c"))
    assert [name for name in stefdi.__all__ if f'id="stefdi.{name}"' not in python] == []
    headers = "".join(path.read_text() for path in ROOT.glob("csrc/include/stefdi/*.h"))
    functions = re.findall(r"^\w[\w *]*\b(stefdi_\w+)\(", headers, re.MULTILINE)
    assert functions and [name for name in functions if f'id="c.{name}"' not in c] == []
