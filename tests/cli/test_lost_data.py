"""No command replaces a file of another kind, or leaves a mess when it is stopped or fails."""

import inspect
import io
import os
import re
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
import psutil
import pytest
import typer
from matplotlib.figure import Figure

import stefdi
from stefdi.cli import file_kinds
from stefdi.cli.app import app
from stefdi.plants.eps import sensors
from stefdi.plants.eps.faults import KINDS
from stefdi.support import resources
from stefdi.support.files import check_replaceable, write_bytes
from stefdi.support.resources import WEIGHTS
from stefdi.telemetry.writer import ENDINGS, write_table

MINE = "time,power [W]\n0,1.5\n1,1.6\n"
PANEL = "simulate panel --fault N --runs 1 --windows 1"
OUTPUTS = {"output", "report", "packets", "samples", "plot"}
# The inputs do not exist, so any work would end with another message.
WRITERS = [
    "train in.csv -o",
    "fleet train in.csv -o",
    "fleet train in.csv --method monitor -o",
    *(f"{each} in.csv -m m.stef --report" for each in ("diagnose", "evaluate", "monitor")),
    "forecast in.csv -m m.stef --report",
    "fly in.csv --packets",
    "decode in.bin --samples",
    "simulate panel --plot",
    *(f"simulate {each} -o" for each in ("panel", "eps", "station", "array", "fleet")),
]


@pytest.mark.parametrize("command", WRITERS)
def test_telemetry_is_refused_as_an_output_before_any_work(cli, command):
    Path("day1.csv").write_text(MINE)
    assert "replace it with --force" in cli(*command.split(), "day1.csv", status=1).stderr
    assert Path("day1.csv").read_text() == MINE


def commands(group):
    for each in group.commands.values():
        yield from commands(each) if hasattr(each, "commands") else [each]


def test_every_command_that_writes_a_file_has_force():
    without = {
        each.name
        for each in commands(typer.main.get_command(app))
        if (names := {own.name for own in each.params}) & OUTPUTS and "force" not in names
    }
    assert without == {"score", "batch", "stream"}  # They only add to a folder's own tables.


def test_every_path_is_known_as_an_input_or_an_output():
    paths = {
        own.name
        for each in commands(typer.main.get_command(app))
        for own in each.params
        if "pathlib.Path" in str(inspect.signature(each.callback).parameters[own.name].annotation)
        or (own.metavar or "").startswith("FILE")
    }
    assert {"files", "layout"} <= paths <= OUTPUTS | set(file_kinds.INPUTS)


def test_not_even_force_replaces_standard_input(cli):
    Path("day1.csv").write_text(MINE)
    usual = os.dup(0)
    try:
        with Path("day1.csv").open() as stream:
            os.dup2(stream.fileno(), 0)
        said = cli("train", "-", "-o", "day1.csv", "--force", status=1).stderr
    finally:
        os.dup2(usual, 0)
        os.close(usual)
    assert "is also an input" in said


def test_a_log_behind_standard_output_is_added_to(capfd):
    os.write(1, b"earlier\n")  # pytest has pointed the descriptor at a file.
    check_replaceable("/dev/stdout", file_kinds.MODEL, force=False)
    write_bytes("/dev/stdout", b"later\n")
    assert capfd.readouterr().out == "earlier\nlater\n"


def test_nothing_is_written_if_an_output_has_a_name_that_cannot_be_used(cli):
    Path("day1.csv").write_text(MINE)
    assert "must end in" in cli(*PANEL.split(), "-o", "a.png", "--plot", "a.png", status=1).stderr
    assert "it is a file" in cli("export", "panel", "-o", "day1.csv", "--force", status=1).stderr
    assert list(Path().iterdir()) == [Path("day1.csv")]


@pytest.mark.parametrize("given", ["data", "link.csv", "links", "data/../data/day1.csv"])
def test_not_even_force_replaces_an_input(cli, given):
    for folder in ("data", "links"):
        Path(folder).mkdir()
    Path("data/day1.csv").write_text(MINE)
    for link in ("link.csv", "links/day.csv"):
        Path(link).symlink_to(Path("data/day1.csv").resolve())
    said = cli("train", given, "-o", "data/day1.csv", "--force", status=1).stderr
    assert "is also an input" in said and Path("data/day1.csv").read_text() == MINE


@pytest.mark.parametrize(
    "command",
    [
        *(f"{PANEL} -o out{ending}" for ending in ENDINGS),
        f"{PANEL} --siblings -o out.csv",
        f"{PANEL} --modules 2 -o out.csv",
        "simulate eps --days 0.01 -o out.xlsx",
        "simulate eps --days 0.01 --first-day 3 --fault latch-up -o out.parquet",
        "simulate station --fault F0 --runs 1 -o out.parquet",
        "simulate array --runs 1 -o out.csv",
        "simulate fleet --devices 1 --hours 1 -o out.tsv.gz",
        *(f"{PANEL} --plot out.{ending}" for ending in ("png", "svg", "pdf")),
        "train data -o data/out.stef --window 50 --holdout 0",
        "diagnose data --report out.html",
        pytest.param("fly data --board host --packets out.bin", marks=pytest.mark.slow),
    ],
)
def test_a_command_replaces_its_own_output(cli, command):
    if "data" in command:
        Path("data").mkdir()
        cli(*PANEL.split(), "--runs", 3, "-o", "data/in.csv")
    Path(next(word for word in command.split() if "out." in word)).touch()  # as mktemp leaves it
    for _ in range(2):
        cli(*command.split())


@pytest.mark.parametrize("save", ["to_csv", "to_parquet", "to_excel"])
def test_telemetry_with_the_simulators_columns_needs_force(cli, save):
    name = f"mine.{save[3:].replace('excel', 'xlsx')}"
    table = stefdi.simulate_panel(faults=["N"], runs=1, windows=1).assign(run="bench")
    getattr(table, save)(name, index=False)
    mine = Path(name).read_bytes()
    assert "not a simulated table" in cli(*PANEL.split(), "-o", name, status=1).stderr
    cli(*PANEL.split(), "-o", name, "--force")
    assert Path(name).read_bytes() != mine


@pytest.mark.parametrize(
    "table",
    [
        "run,time,EPS_FACE_X,mine,label,location\nflight7,1767225600,1,2,healthy,\n",
        "run,time,EPS_FACE_X,mine,label,location\nhealthy,2026-01-01 07:13:02Z,1,2,healthy,\n",
        "run,time,power [W],irradiance [W/m²],temperature [°C],label\n0,0,1.5,1000,28,good\n",
    ],
)
def test_a_simulators_header_is_not_enough(cli, table):
    Path("mine.csv").write_text(table)
    assert "not a simulated table" in cli(*PANEL.split(), "-o", "mine.csv", status=1).stderr


@pytest.mark.parametrize("style", sensors.NAMING_STYLES)
def test_a_craft_is_known_as_simulated_however_it_names_its_channels(cli, monkeypatch, style):
    monkeypatch.setattr(sensors, "NAMING_STYLES", (style,))
    cli("simulate", "eps", "--days", 0.01, "-o", "out.csv")
    assert file_kinds.SIMULATED.matches(io.BytesIO(Path("out.csv").read_bytes()))


def test_each_fault_of_a_craft_names_a_run_that_is_known_as_simulated():
    for kind in KINDS:
        table = f"run,time,EPS_FACE_X,label,location\n{kind}-1,2026-01-01 00:00:00Z,1,healthy,\n"
        assert file_kinds.SIMULATED.matches(io.BytesIO(table.encode())), kind


@pytest.mark.parametrize("name", ["mine.png", "mine.svg", "mine.pdf"])
def test_a_users_own_figure_needs_force(cli, name):
    Figure((1, 1)).savefig(name)
    assert "not a plot of stefdi's" in cli(*PANEL.split(), "--plot", name, status=1).stderr


def test_a_network_is_told_from_a_model():
    for name, expected in (("fleet.onnx", True), ("panel.stef", False)):
        with (WEIGHTS / name).open("rb") as stream:
            assert file_kinds.NETWORK.matches(stream) == expected


@pytest.mark.parametrize(
    "command",
    [*WRITERS, "export panel -o", "fleet score in.csv -o", "fleet serve", "train -o m", "inspect"],
)
def test_a_loop_of_links_is_named(cli, command):
    Path("a.csv").symlink_to("b.csv")
    Path("b.csv").symlink_to("a.csv")
    said = cli(*command.split(), "a.csv", status=1).stderr
    assert "a.csv" in said and re.search("a loop|levels of symbolic links", said)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", [".csv", ".csv.gz", ".parquet", ".xlsx"])
def test_a_full_disk_never_leaves_a_cut_table(tmp_path, ending):
    path, usual = tmp_path / f"table{ending}", resource.getrlimit(resource.RLIMIT_FSIZE)
    table = pd.DataFrame({"volts": np.random.default_rng(0).random(200)})
    write_table(path, [table], len(table))
    whole = path.read_bytes()
    size = len(whole)
    if ending == ".xlsx":
        with ZipFile(path) as archive:
            size = max(each.file_size for each in archive.infolist())  # in the temporary folder
    for limit in (100, size // 2, size - 5):
        with pytest.raises(stefdi.StefdiError, match=r"Cannot write .*table"):
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
            try:
                write_table(path, [table], len(table))
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == whole


@pytest.mark.parametrize(
    ("command", "status", "said"),
    [
        ("--version >&-", 1, "stefdi: Cannot write to standard output: it is closed.\n"),
        (
            "--version >/dev/full",
            1,
            "stefdi: Cannot write to standard output: No space left on device.\n",
        ),
        ("train in.csv -o / 2>&-", 1, ""),
        ("train in.csv -o / 2>/dev/full", 1, ""),
    ],
)
def test_a_stream_that_takes_nothing_gives_one_line_at_most(command, status, said, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    script = ["sh", "-c", f'"$0" -m stefdi {command}', sys.executable]
    done = subprocess.run(script, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (status, "", said)


def test_another_bad_descriptor_is_not_blamed_on_standard_output(cli, monkeypatch):
    monkeypatch.setattr(resources, "shipped_models", lambda: os.close(-1))
    assert "Bad file descriptor" in cli("inspect", status=1).stderr


# A command that is caught with a draft open, a build folder made and a tool running.
BUSY = """
from stefdi.cli.app import app, main
from stefdi.flight import toolchain
from stefdi.support.files import atomic_write

@app.command()
def busy():
    with atomic_write("out.csv"):
        # The tool gets its line only once the command is waiting for it.
        toolchain.run(["sh", "-c", "read x; mktemp; echo $$ > ready; exec sleep 600"], stdin=b"\\n")

main()
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_stopped_command_leaves_nothing_and_dies_by_the_signal(tmp_path, number):
    ready = tmp_path / "ready"
    with subprocess.Popen(
        [sys.executable, "-c", BUSY, "busy"],
        cwd=tmp_path,
        env={**os.environ, "TMPDIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # The tests may run under nohup.
    ) as process:
        while not (ready.exists() and ready.read_text()):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.01)
        tool = int(ready.read_text())
        assert len(list(tmp_path.iterdir())) == 3
        process.send_signal(number)
        assert (process.communicate()[1], process.returncode) == (b"", -number)
    assert list(tmp_path.iterdir()) == [ready] and not psutil.pid_exists(tool)
