"""Installed from a wheel built from the sdist, and from a git URL, far from the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.slow


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def tracked_copy(folder):
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)


def wheel_from_sdist(source):
    run(sys.executable, "-m", "build", "--no-isolation", cwd=source)
    return next(source.glob("dist/*.whl"))


def git_url(source):
    run("git", "init", "-q", cwd=source)
    run("git", "add", ".", cwd=source)
    run(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
        "commit",
        "-qm.",
        cwd=source,
    )
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("route", [wheel_from_sdist, git_url])
def test_an_installed_package_has_all_that_it_needs(tmp_path, route):
    source, home = tmp_path / "source", tmp_path / "home"
    tracked_copy(source)
    venv.create(home)
    # The dependencies are borrowed. A folder added this way does not bring its editable installs.
    packages = next(home.glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    options = "--quiet", "--no-deps", "--no-build-isolation", "--ignore-installed", "--no-index"
    run(home / "bin/python", "-m", "pip", "install", *options, route(source), cwd=home)
    shutil.rmtree(source)

    def stefdi(*arguments):
        return run(home / "bin/stefdi", *arguments, cwd=home)

    where = run(home / "bin/python", "-c", "import stefdi; print(stefdi.__file__)", cwd=home)
    assert Path(where).is_relative_to(packages) and (packages / "stefdi/py.typed").exists()
    assert "timeline equals" in stefdi("demo")
    stefdi("simulate", "panel", "-o", "p.csv", "--runs", "1", "--windows", "1", "--noise", "0")
    assert (
        json.loads(stefdi("evaluate", "p.csv", "--target", "r3000", "--format", "json"))["accuracy"]
        == 1
    )
    stefdi("export", "panel", "-o", "out")
    assert (home / "out/stefdi/include/stefdi/task.h").exists()
    for name in (
        "report/page.html",
        "report/page.js",
        "report/page.css",
        "fleet/dashboard/app.js",
        "weights/fleet.onnx",
    ):
        assert (packages / "stefdi" / name).exists()
