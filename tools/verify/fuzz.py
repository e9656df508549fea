"""libFuzzer on the model loader and the command parser.

`python -m tools.verify.fuzz --seconds 600`
"""

import argparse
import os
import re
import subprocess
import sys
import zlib

from stefdi.flight import toolchain
from tools.verify import seeds
from tools.verify.sanitized import PROGRAMS, build_sanitized

SEEDS = {"model": seeds.models, "command": seeds.sessions}
TARGETS = tuple(SEEDS)


def fuzz(target: str, limit: str) -> tuple[bool, str]:
    """Whether it found nothing within libFuzzer's `limit`, and its last words."""
    binary = build_sanitized(PROGRAMS / f"fuzz_{target}.c", "-fsanitize=fuzzer")
    corpus = toolchain.build_folder()
    for seed in SEEDS[target]():
        (corpus / f"{zlib.crc32(seed):08x}").write_bytes(seed)
    done = subprocess.run(
        [
            binary,
            corpus,
            limit,
            "-seed=1",
            "-timeout=20",
            f"-max_len={seeds.MAX_BYTES}",
            f"-artifact_prefix={target}-",
        ],
        env={**os.environ, **seeds.boot_environment()},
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
