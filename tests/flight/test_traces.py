"""QEMU's trace comes through a pipe, and one that is not whole is never a figure."""

import resource
from dataclasses import replace

import numpy as np
import pytest

from stefdi import StefdiError
from stefdi.flight import toolchain, traces
from stefdi.flight.hardware import PROCESSORS
from stefdi.flight.image import Image

CALLS = 300
PROGRAM = f"""
__attribute__((noipa)) int work(int n) {{ volatile int sum = 0; while (n--) sum += n; return sum; }}
int main(void) {{ for (int n = 0; n < {CALLS}; n++) work(n % 40); return 0; }}
"""


@pytest.fixture(scope="module", params=PROCESSORS)
def image(request, tmp_path_factory):
    source, processor = tmp_path_factory.mktemp("trace") / "main.c", PROCESSORS[request.param]
    source.write_text(PROGRAM)
    return Image(toolchain.link_harness([source], processor), processor)


def test_pieces_hold_whole_calls_and_need_no_disk(image, monkeypatch):
    whole, pieces = traces.trace(image.path, b"", image.processor), []
    monkeypatch.setattr(traces, "TEXT_BYTES", 3000)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
    try:
        traces.follow_trace(image, b"", ["work"], pieces.append, lead=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    entry = image.symbols["work"].address
    np.testing.assert_array_equal(np.concatenate(pieces), whole)
    assert (whole == entry).sum() == CALLS and max(map(len, pieces)) < len(whole) / 10
    assert all(piece[1] == entry for piece in pieces[1:])


@pytest.mark.parametrize(
    ("ending", "cause"),
    [("exit 0", "ends before the program"), ("kill -9 $$", "a signal ended it")],
)
def test_a_cut_trace_is_an_error(image, tmp_path, ending, cause):
    emulator = tmp_path / "emulator"
    emulator.write_text(
        f"#!/bin/sh\nlog=$4; shift 4\n{image.processor.emulator} -d in_asm,exec,nochain "
        f'-D "$0.log" "$@"\nhead -n 2000 "$0.log" > "$log"\n{ending}\n'
    )
    emulator.chmod(0o755)
    with pytest.raises(StefdiError, match=cause):
        traces.trace(image.path, b"", replace(image.processor, emulator=str(emulator)))
