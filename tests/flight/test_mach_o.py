"""What a Mac builds: the data of a flight on the host, and an export's library."""

import pytest

from stefdi.core.loaded import open_model
from stefdi.flight import toolchain
from stefdi.flight.boards import FLIGHT
from stefdi.flight.export import exported_files, write_folder

MACH_O = bytes.fromhex("cffaedfe")


@pytest.mark.parametrize("machine", ["arm64", "x86_64"])
def test_the_flights_data_assembles_for_macos(tmp_path, machine):
    for name in ("model.stef", "plan.bin"):
        (tmp_path / name).write_text(f"all of {name}")
    command = ["clang", f"--target={machine}-apple-macos", f"-Wa,-I{tmp_path}", "-Werror", "-c"]
    built = toolchain.run([*command, FLIGHT / "data.S", "-o", "-"])
    assert built.startswith(MACH_O)
    for part in (b"_boot_model\0", b"_plan\0", b"all of model.stef", b"all of plan.bin"):
        assert part in built


@pytest.mark.slow
def test_an_exports_makefile_compiles_for_macos(tmp_path):
    """Linking would need Apple's libraries."""
    write_folder(exported_files(open_model("panel")), tmp_path)
    flags = "ARCH=--target=arm64-apple-macos", "CFLAGS=-Wall -Wextra -Werror"
    toolchain.run(["make", "-C", tmp_path, "CC=clang", *flags])
    for name in ("model.o", "example.o", "stefdi/task/period.o"):
        assert (tmp_path / "build" / name).read_bytes().startswith(MACH_O)
