"""The task as other people's programs and compilers meet it."""

import subprocess
from pathlib import Path

import pytest

import stefdi
from stefdi.flight import toolchain
from stefdi.support.resources import CSRC
from tools.verify.sanitized import library

HERE = Path(__file__).parent
RECORDED = HERE.parent / "formats" / "v1-downlink.bin"  # by released_program.c, on version 0.1.0
STRICT = "-Wall", "-Wextra", "-Werror", f"-I{CSRC / 'include'}"


@pytest.mark.slow
def test_a_program_for_the_released_header_builds_and_sends_the_same_bytes(tmp_path):
    """Without __GNUC__, the library is as a compiler with no extensions sees it."""
    compiler = "gcc", "-std=c99", *STRICT
    objects = library((*compiler, "-U__GNUC__", "-ffreestanding", "-O1"))
    toolchain.run([*compiler, HERE / "released_program.c", *objects, "-o", tmp_path / "a"])
    done = subprocess.run([tmp_path / "a"], capture_output=True, check=True)
    assert done.stdout == RECORDED.read_bytes()
    assert done.stderr.decode().splitlines() == [
        "fault 1 1",
        "fault 0 2",
        "confirmed 1, stale 0, warning 0, trim 16548, kicks 13",
    ]


def test_a_released_recording_still_decodes():
    downlink = stefdi.decode_downlink(RECORDED.read_bytes())
    last = {packet.get("event", packet["message"]): packet for packet in downlink.packets}
    assert not downlink.skipped and set(last) == {
        "boot",
        "confirmed",
        "stale",
        "upset",
        "self_test",
        "restored",
        "housekeeping",
        "accepted",
        "not_accepted",
        "started",
        "completed",
        "ping_reply",
        "parameters",
    }
    assert (last["housekeeping"]["time"], last["housekeeping"]["module0_confirmed"]) == (6.5, 2)
    assert (last["parameters"]["value0"], last["completed"]["request_id"]) == (16548, 0x185F)


@pytest.mark.parametrize(("compiler", "language"), [("gcc", "c"), ("clang", "c"), ("g++", "c++")])
@pytest.mark.parametrize(("modules", "channels"), [(8, 16), (9, 1), ("9u", "1u"), (2, 65)])
def test_too_many_modules_or_channels_do_not_compile(compiler, language, modules, channels):
    source = (
        '#include "stefdi/task.h"\n'
        f"int16_t counts[STEFDI_TASK_COUNTS({modules}, {channels}, 2, 500)];\n"
        '#ifdef __cplusplus\nextern "C" bool stefdi_task_step(const stefdi_task *);\n#endif\n'
    )
    command = [compiler, f"-I{CSRC / 'include'}", "-fsyntax-only", "-x", language, "-"]
    done = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
    assert (done.returncode == 0) == (modules == 8), done.stderr
    assert modules == 8 or "negative" in done.stderr


@pytest.mark.parametrize(
    ("flags", "barrier"),
    [
        ("-std=c99", "__asm__"),
        ("-std=c99 -U__GNUC__", "stefdi_barrier()"),
        ("-std=c11 -U__GNUC__", "signal_fence"),
        ("-D__CC_ARM", "__memory_changed()"),
        ("-DSTEFDI_BARRIER()=own()", "own()"),
    ],
)
def test_every_compiler_gets_a_barrier(flags, barrier):
    command = ["gcc", *flags.split(), "-ffreestanding", f"-I{CSRC}", "-E", "-P", "-"]
    source = b'#include "task/barrier.h"\nSTEFDI_BARRIER()\n'
    assert barrier in toolchain.run(command, source).decode().splitlines()[-1]
