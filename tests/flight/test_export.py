import io
import re
import subprocess

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.flight.image import Image
from tests.flight.samples import SAMPLES
from tests.reference import HOSTILE_LABELS, hostile_model, levels
from tests.related_plant import related_monitor

pytestmark = pytest.mark.slow
WARNINGS = "-Wall -Wextra -pedantic -Werror"
CROSS = {
    "arm-none-eabi": "-mcpu=cortex-m4 -mthumb",
    "riscv64-unknown-elf": "-march=rv32imc -mabi=ilp32",
    "sparc64-linux-gnu": "-m32 -mcpu=leon3 -mflat -msoft-float -fno-pic",
    "mips-linux-gnu": "$(R3000)",
}


def run(*command, stdin=None):
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_the_example_builds_and_gives_pythons_answers(cli, panel, compiler):
    cli("export", "panel", "-o", "out", "--no-sizes")
    built = run("make", "-j2", "-C", "out", f"CC={compiler}", f"CFLAGS=-O2 {WARNINGS}", "run")
    assert "passed its self-test" in built.stderr
    table = stefdi.simulate_panel(faults=["C1"], runs=1, windows=15, onset=5, noise=0.4)
    ticks = table.iloc[:, 2:5].to_csv(header=False, index=False)
    done = run("out/example", "-", stdin=ticks)
    found, expected = pd.read_csv(io.StringIO(done.stdout), sep="\t"), panel.diagnose(table)
    assert found.diagnosis.tolist() == expected.diagnosis.tolist()
    assert found.confirmed.fillna("").tolist() == [state or "" for state in expected.confirmed]
    np.testing.assert_allclose(found.confidence, expected.confidence, atol=6e-6)
    assert "module 0 is C1" in done.stderr and "your file's: power [W], irrad" in done.stderr

    def variant(*settings):
        """What it prints, and its RAM."""
        sources = "out/example.c", "out/desk.c", "out/libstefdi.a"
        flags = [f"-DEXAMPLE_{each}" for each in ("MODULES=8", *settings)]
        run(compiler, "-Wall", "-Werror", "-Iout/stefdi/include", *flags, *sources)
        return run("./a.out", "-", stdin=ticks).stdout, int(run("size", "a.out").stdout.split()[8])

    (usual, ram), (small, small_ram), (siblings, _) = map(variant, ("SMALL=0", "SMALL", "SIBLINGS"))
    assert done.stdout == usual == small != siblings and small_ram < 0.65 * ram


@pytest.mark.verify
@pytest.mark.parametrize("sample", SAMPLES)
def test_each_stage_builds_by_itself_and_gives_its_known_answers(cli, sample):
    SAMPLES[sample]().save("m.stef")
    cli("export", "m.stef", "-o", "out", "--no-sizes")
    done = run("make", "-C", "out", f"CFLAGS=-O0 {WARNINGS}", "run")
    assert "passed its self-test" in done.stderr and "5 windows made" in done.stderr
    run(
        "g++",
        *WARNINGS.split(),
        "-Iout/stefdi/include",
        "-fsyntax-only",
        "-x",
        "c++",
        "out/example.h",
    )


# test_processors.py makes the same check of the same sources, on objects that it needs anyway.
@pytest.mark.verify
@pytest.mark.parametrize("prefix", CROSS)
def test_it_builds_for_other_processors_and_needs_no_library(cli, tmp_path, prefix):
    cli("export", "panel", "-o", "out", "--no-sizes")
    settings = f"CC={prefix}-gcc", f"ARCH={CROSS[prefix]}", f"CFLAGS=-O2 {WARNINGS}"
    run("make", "-j2", "-C", "out", *settings, "STAGES=0xFFFFFFFF")
    symbols = [
        line.split()[-2:]
        for line in run(f"{prefix}-nm", "out/libstefdi.a").stdout.splitlines()
        if " " in line
    ]
    defined = {name for kind, name in symbols if kind != "U"}
    assert "stefdi_task_step" in defined and {name for _, name in symbols} <= defined
    if prefix.startswith("mips"):
        assert Image(tmp_path / "out/build/stefdi/heads/network.o").foreign() == []


def test_hostile_names_stay_text_in_c(cli):
    hostile_model().save("m.stef")
    cli("export", "m.stef", "-o", "out", "--no-sizes")
    run("make", "-j2", "-C", "out", f"CFLAGS=-O0 {WARNINGS}")
    printed = run(
        "out/example", "-", stdin="\n".join(map(str, levels([1, 2, 3, 4, 5], 1, 1)[0].ravel()))
    ).stdout
    assert all(f"\t{label}\t" in printed for label in HOSTILE_LABELS)


def test_an_edited_file_is_not_replaced_without_force(cli, tmp_path):
    cli("export", "panel", "-o", "out", "--no-sizes")
    cli("export", "panel", "-o", "out", "--no-sizes")
    (tmp_path / "out/example.c").write_text("mine")
    assert "different example.c" in cli("export", "panel", "-o", "out", status=1).stderr
    assert (tmp_path / "out/example.c").read_text() == "mine"
    cli("export", "panel", "-o", "out", "--force", "--no-sizes")
    assert "stefdi_task_init" in (tmp_path / "out/example.c").read_text()


def test_a_source_that_only_an_older_library_had_is_set_aside(cli, tmp_path):
    cli("export", "panel", "-o", "out", "--no-sizes")
    task = tmp_path / "out/stefdi/task"
    for path in (task / "gone.c", tmp_path / "out/mine.c"):
        path.write_text("kept")
    cli("export", "panel", "-o", "out", "--force", "--no-sizes")
    assert (task / "gone.c").exists()
    (task / "sampler.c").write_text("older")
    cli("export", "panel", "-o", "out", "--force", "--no-sizes")
    assert [path.name for path in task.glob("gone*")] == ["gone.c.old"]
    assert (tmp_path / "out/mine.c").exists()


def test_export_prints_the_sizes_of_two_builds_and_flags_that_give_the_smaller(cli):
    related_monitor().save("m.stef")
    said = " ".join(cli("export", "m.stef", "-o", "out").stderr.split())
    usual, small = np.array(re.findall(r"([\d.]+) KiB of flash and ([\d.]+) KiB", said), float)
    flags = re.findall(r"CPPFLAGS='(.*?)'", said)[0]
    assert (small < usual).all() and "SIBLINGS=0" in flags
    built = run("make", "-j2", "-C", "out", f"CPPFLAGS={flags}", f"CFLAGS=-Os {WARNINGS}", "run")
    assert "passed its self-test" in built.stderr
    assert "KiB" not in cli("export", "m.stef", "-o", "out", "--no-sizes").stderr


def test_a_named_export_says_how_to_build_the_size_that_it_prints(cli):
    assert "STAGES=$(NEEDED)" in cli("export", "panel-prony", "-o", "out", "--name", "own").stderr
    assert "STAGES" not in cli("export", "panel-prony", "-o", "plain").stderr
