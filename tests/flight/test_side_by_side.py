"""Two exported models in one C++ program, with one copy of the library."""

import re
from pathlib import Path

import pytest

import stefdi
from stefdi.flight import toolchain
from stefdi.support.resources import CSRC
from tests.batteries import battery, cell_model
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
FetchContent_Declare(b SOURCE_DIR "${{CMAKE_SOURCE_DIR}}/b")
FetchContent_MakeAvailable(b)
add_executable(flight "{PROGRAM}")
target_compile_options(flight PRIVATE -Wall -Wextra -pedantic -Werror)
target_link_libraries(flight PRIVATE stefdi::panel stefdi::battery)
"""


def export_both(cli, second_folder):
    cell_model().save("cell.stef")
    cli("export", "panel", "-o", "a", "--name", "panel")
    cli("export", "cell.stef", "-o", second_folder, "--name", "battery", "--apid", 96)


def check_answers(program):
    panel = stefdi.simulate_panel(faults=["C1"], runs=1, windows=1, noise=0.05)
    cell = battery(cell_model().window, cells=1, seed=3)
    values = [*panel.iloc[:, 2], *panel.iloc[-1, 3:5], *cell["V_1 [V]"] - 0.5, *cell["current [A]"]]
    said = run(program, stdin=" ".join(str(round(1000 * value)) for value in values)).stdout
    assert said.splitlines() == ["0 watches, C1", "1 watches, low"]


def configure(tmp_path):
    (tmp_path / "CMakeLists.txt").write_text(PROJECT)
    return run("cmake", "-S", ".", "-B", "build", "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON")


def test_cmake_builds_one_library_with_just_the_stages_of_both(cli, tmp_path, panel):
    export_both(cli, "b")
    configure(tmp_path)
    run("cmake", "--build", "build")
    check_answers("build/flight")
    assert len(list(tmp_path.glob("build/**/open.c.o"))) == 1
    masks = re.findall(r"STEFDI_STAGES=(\w+)u", Path("build/compile_commands.json").read_text())
    assert {int(mask, 16) for mask in masks} == {
        toolchain.stage_mask(bytes(panel), bytes(cell_model()))
    }


def test_cmake_refuses_two_models_of_one_name_and_two_versions_of_the_library(cli, tmp_path):
    for folder in "ab":
        cli("export", "panel", "-o", folder)
    with pytest.raises(AssertionError, match="Two exported models are called model"):
        configure(tmp_path)
    listing = tmp_path / "b/CMakeLists.txt"
    listing.write_text(listing.read_text().replace('sources_crc "', 'sources_crc "0'))
    with pytest.raises(AssertionError, match=r"different\s+versions"):
        configure(tmp_path)


def test_the_first_archive_serves_both_models(cli):
    export_both(cli, "b")
    run("make", "-C", "a", "CFLAGS=-O0", "libstefdi.a")
    run("make", "-C", "b", "CFLAGS=-O0", "run")
    includes = "-Ia", "-Ib", "-Ia/stefdi/include"
    run("clang++", *includes, PROGRAM, "a/libstefdi.a", "b/libstefdi.a", "-o", "flight")
    check_answers("./flight")


def test_one_folder_takes_both_and_keeps_the_first_ones_example(cli, tmp_path):
    export_both(cli, "a")
    run("make", "-C", "a", "CFLAGS=-O0", "STAGES=$(NEEDED)", "run")
    run("g++", "-Ia", "-Ia/stefdi/include", PROGRAM, "a/libstefdi.a", "-o", "flight")
    check_answers("./flight")
    assert "PANEL_BYTES" in (tmp_path / "a/example.c").read_text()


@pytest.mark.parametrize(
    "name", ["", "9lives", "a-b", "../x", "a\n", "é", "x" * 33, "Desk", "time"]
)
def test_a_name_that_c_cannot_take_is_refused(cli, tmp_path, name):
    assert "The name" in cli("export", "panel", "-o", "out", "--name", name, status=1).stderr
    assert not list(tmp_path.iterdir())


def test_every_public_header_has_c_linkage():
    texts = {path.name: path.read_text() for path in (CSRC / "include/stefdi").glob("*.h")}
    with_functions = [
        name for name, text in texts.items() if re.search(r"^\w.* stefdi_\w+\(", text, re.M)
    ]
    assert "task.h" in with_functions
    assert [name for name in with_functions if 'extern "C"' not in texts[name]] == []


def test_the_version_macros_are_the_packages():
    source = b'#include "stefdi/task.h"\n'
    source += b"STEFDI_VERSION STEFDI_VERSION_MAJOR STEFDI_VERSION_MINOR STEFDI_VERSION_PATCH"
    text = toolchain.run(["cc", "-E", "-P", f"-I{CSRC}/include", "-"], source).decode()
    assert text.split()[-4:] == [f'"{stefdi.__version__}"', *stefdi.__version__.split(".")]
