"""Two exported models in one C++ program, with one copy of the library."""

import re
import shutil
from pathlib import Path

import pytest

import stefdi
from stefdi.flight import toolchain
from stefdi.support.resources import CSRC
from tests.batteries import troubled_pack
from tests.flight.samples import battery_monitor
from tests.flight.test_export import run

pytestmark = pytest.mark.slow
PROGRAM = Path(__file__).with_name("two_models.cpp")
PROJECT = f"""
cmake_minimum_required(VERSION 3.16)
project(flight LANGUAGES CXX)
set(CMAKE_CXX_STANDARD 11)
set(CMAKE_CXX_EXTENSIONS OFF)
include(FetchContent)
add_subdirectory(a)
FetchContent_Declare(b URL "${{CMAKE_SOURCE_DIR}}/b.tar.gz")
FetchContent_MakeAvailable(b)
add_executable(flight "{PROGRAM}")
target_compile_options(flight PRIVATE -Wall -Wextra -pedantic -Werror)
target_link_libraries(flight PRIVATE stefdi::panel stefdi::battery)
"""


def export_both(cli, second_folder):
    battery_monitor().save("pack.stef")
    cli("export", "panel", "-o", "a", "--name", "panel", "--no-sizes")
    cli("export", "pack.stef", "-o", second_folder, "--name", "battery", "--apid", 96, "--no-sizes")


def in_thousandths(letter, table):
    rows = (1000 * table.to_numpy()).round().astype(int).tolist()
    return [" ".join([letter, *map(str, row)]) for row in rows]


def check_answers(program):
    """The two take turns, with their columns in another order than the models'."""
    panel = stefdi.simulate_panel(faults=["C1"], runs=1, windows=20, onset=5, noise=0.05)
    panel.iloc[:, 2:5] = panel.iloc[:, 2:5].round(3)
    pack = troubled_pack(100).round(3).assign(time=lambda table: 2.0 * table.index)
    ticks = in_thousandths("p", panel.iloc[:, [2, 4, 3]])
    for number, row in enumerate(in_thousandths("b", pack.iloc[:, :0:-1])):
        ticks.insert(100 * number, row)
    said = run(program, stdin="\n".join(ticks)).stdout.splitlines()

    window = stefdi.load("panel").diagnose(panel).confirmed.tolist().index("C1")
    alarms = [
        f"row {each.first_row}: {each.channel} {each.reason}{'!' * (each.channel == 'V_3')}"
        for each in battery_monitor().monitor(pack).itertuples()
    ]
    assert "!" in "".join(alarms) and sorted(said) == sorted([f"window {window}: C1", *alarms])


def configure(tmp_path):
    (tmp_path / "CMakeLists.txt").write_text(PROJECT)
    shutil.rmtree("build", ignore_errors=True)
    shutil.make_archive("b", "gztar", base_dir="b")
    return run("cmake", "-S", ".", "-B", "build", "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON")


def test_cmake_builds_one_library_with_just_the_stages_of_both(cli, tmp_path, panel):
    export_both(cli, "b")
    configure(tmp_path)
    run("cmake", "--build", "build")
    check_answers("build/flight")
    assert len(list(tmp_path.glob("build/**/open.c.o"))) == 1
    masks = re.findall(r"STEFDI_STAGES=(\w+)u", Path("build/compile_commands.json").read_text())
    assert {int(mask, 16) for mask in masks} == {
        toolchain.stage_mask(bytes(panel), bytes(battery_monitor()))
    }


def test_cmake_refuses_two_models_of_one_name_and_two_versions_of_the_library(cli, tmp_path):
    for folder in "ab":
        cli("export", "panel", "-o", folder, "--no-sizes")
    with pytest.raises(AssertionError, match="Two exported models are called model"):
        configure(tmp_path)
    listing = tmp_path / "b/CMakeLists.txt"
    listing.write_text(listing.read_text().replace('sources_crc "', 'sources_crc "0'))
    with pytest.raises(AssertionError, match=r"different\s+versions"):
        configure(tmp_path)


@pytest.mark.verify
def test_the_first_archive_serves_both_models(cli):
    export_both(cli, "b")
    run("make", "-C", "a", "CFLAGS=-O0", "libstefdi.a")
    run("make", "-C", "b", "CFLAGS=-O0", "run")
    includes = "-Ia", "-Ib", "-Ia/stefdi/include"
    run("clang++", *includes, PROGRAM, "a/libstefdi.a", "b/libstefdi.a", "-o", "flight")
    check_answers("./flight")


@pytest.mark.verify
def test_one_folder_takes_both_and_keeps_the_first_ones_example(cli, tmp_path):
    export_both(cli, "a")
    for path in tmp_path.glob("a/*.stef"):
        path.unlink()  # a flight repository may well keep only the C
    run("make", "-C", "a", "CFLAGS=-O0", "STAGES=$(NEEDED)", "run")
    run("g++", "-Ia", "-Ia/stefdi/include", PROGRAM, "a/libstefdi.a", "-o", "flight")
    check_answers("./flight")
    assert "PANEL_BYTES" in (tmp_path / "a/example.c").read_text()


@pytest.mark.parametrize(
    "name", ["", "9lives", "a-b", "../x", "a\n", "é", "x" * 33, "Desk", "time", "stefdi_task"]
)
def test_a_name_that_c_cannot_take_is_refused(cli, tmp_path, name):
    assert "The name" in cli("export", "panel", "-o", "out", "--name", name, status=1).stderr
    assert not list(tmp_path.iterdir())


def test_every_header_stands_alone_in_cpp_with_c_linkage():
    headers = sorted((CSRC / "include/stefdi").glob("*.h"))
    strict = "-std=c++11", "-Wall", "-Wextra", "-pedantic", "-Werror", f"-I{CSRC}/include"
    run("g++", *strict, "-fsyntax-only", "-x", "c++", *headers)
    texts = "".join(path.read_text() for path in headers)
    functions = re.findall(r"^\w.*[ *](stefdi_\w+)\(", texts, re.MULTILINE)
    source = "".join(f'#include "{path}"\n' for path in headers)
    source += "".join(f"auto *use_{name} = {name};\n" for name in functions)
    assembly = run("g++", *strict, "-S", "-o", "-", "-x", "c++", "-", stdin=source).stdout
    assert len(functions) > 40 and "stefdi_task_buffer" in functions
    assert re.findall(r"_Z\d+stefdi_\w+", assembly) == []


def test_the_version_macros_are_the_packages():
    source = b'#include "stefdi/task.h"\n'
    source += b"STEFDI_VERSION STEFDI_VERSION_MAJOR STEFDI_VERSION_MINOR STEFDI_VERSION_PATCH"
    text = toolchain.run(["cc", "-E", "-P", f"-I{CSRC}/include", "-"], source).decode()
    assert text.split()[-4:] == [f'"{stefdi.__version__}"', *stefdi.__version__.split(".")]
