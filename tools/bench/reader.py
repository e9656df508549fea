"""`stefdi diagnose` on large files, beside pandas: `python -m tools.bench.reader`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tools.results.markdown import print_table

ROWS = (2_000_000, 20_000_000)
READERS = {".csv": "read_csv", ".parquet": "read_parquet"}


def timed(*arguments: str | Path) -> tuple[float, float]:
    """Seconds and peak MiB of a new Python process, start-up included."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        sys.exit(f"{arguments} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def _compare(folder: Path, rows: int, ending: str) -> list[str]:
    path = folder / f"panel{ending}"
    simulated = ["--fault", "N,A1,B1,C2", "--windows", "10", "--runs", str(rows // 20_000)]
    timed("-m", "stefdi", "simulate", "panel", "-o", path, *simulated)
    ours = min(timed("-m", "stefdi", "diagnose", path, "--format", "csv") for _ in range(2))
    peer = min(
        timed("-c", f"import pandas, sys; pandas.{READERS[ending]}(sys.argv[1])", path)
        for _ in range(2)
    )
    cells = (f"{seconds:.1f} s, {memory:,.0f} MiB" for seconds, memory in (ours, peer))
    return [f"{rows:,} rows, {ending}", *cells, f"{ours[0] / peer[0]:.2f}"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table = [_compare(Path(scratch), rows, ending) for ending in READERS for rows in ROWS]
    print_table(
        "Whole processes",
        ["File", "`stefdi diagnose`", "pandas, reading only", "Time ratio"],
        table,
    )
