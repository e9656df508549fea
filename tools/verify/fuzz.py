"""libFuzzer on the model loader and the command parser.

`python -m tools.verify.fuzz --seconds 600`
"""

import argparse
import os
import re
import struct
import subprocess
import sys
import zlib
from pathlib import Path

from stefdi import Commands
from stefdi.core.loaded import open_model
from stefdi.core.modelfile import flight_copy
from stefdi.flight import toolchain
from stefdi.support.resources import shipped_models
from tools.verify.sanitized import PROGRAMS, build_sanitized

TARGETS = ("model", "command")
SAMPLES = Path(__file__).parents[2] / "tests" / "formats"
MAX_BYTES = 8192
REPAIRED, SAVED_STATE, PERIOD = 1, 2, 3


def _record(kind: int, data: bytes = b"") -> bytes:
    return struct.pack(">BH", kind, len(data)) + data


def _command_seeds() -> list[bytes]:
    commands = Commands()
    sessions = [
        [commands.ping(), commands.self_test(), commands.forget(1), commands.roll_back()],
        [
            commands.set_gain(1, 1.1),
            commands.set_enabled(0, False),
            commands.report_parameters([1, 513]),
        ],
        [*commands.upload(open_model("panel-paper"), 300), commands.roll_back()],
    ]
    seeds = [
        b"".join(_record(REPAIRED, packet) for packet in each) + _record(PERIOD)
        for each in sessions
    ]
    return seeds + [_record(SAVED_STATE, path.read_bytes()) for path in SAMPLES.glob("*.state")]


def _seeds(target: str) -> list[bytes]:
    if target == "command":
        return _command_seeds()
    models = [
        bytes(open_model(name)) for name in [*shipped_models(), *map(str, SAMPLES.glob("*.stef"))]
    ]
    return [copy for copy in map(flight_copy, models) if len(copy) <= MAX_BYTES]


def fuzz(target: str, limit: str) -> tuple[bool, str]:
    """Whether it found nothing within libFuzzer's `limit`, and its last words."""
    binary = build_sanitized(PROGRAMS / f"fuzz_{target}.c", "-fsanitize=fuzzer")
    corpus, boot = toolchain.build_folder(), binary.with_name("boot.stef")
    for seed in _seeds(target):
        (corpus / f"{zlib.crc32(seed):08x}").write_bytes(seed)
    boot.write_bytes(flight_copy(bytes(open_model("panel"))))
    done = subprocess.run(
        [
            binary,
            corpus,
            limit,
            "-seed=1",
            "-timeout=20",
            f"-max_len={MAX_BYTES}",
            f"-artifact_prefix={target}-",
        ],
        env={**os.environ, "STEFDI_BOOT_MODEL": str(boot)},
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    ending = re.findall(r"#\d+\s+DONE.*", done.stderr)
    return done.returncode == 0 and bool(ending), ending[0] if ending else done.stderr[-4000:]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600, help="for each target")
    parser.add_argument("--target", choices=TARGETS, action="append")
    arguments = parser.parse_args()
    for name in arguments.target or TARGETS:
        is_clean, said = fuzz(name, f"-max_total_time={arguments.seconds}")
        print(f"{name}: {said}", flush=True)
        if not is_clean:
            sys.exit(1)
