"""Scoring files, with no server."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from stefdi.errors import require
from stefdi.fleet.confirmation import confirm
from stefdi.fleet.grid import Grid
from stefdi.fleet.scorers import Scorer
from stefdi.fleet.scoring import Job
from stefdi.fleet.spill import Spill
from stefdi.fleet.summary import summarise
from stefdi.fleet.tables import read_files
from stefdi.support.files import PathLike
from stefdi.support.progress import Progress, silent
from stefdi.telemetry.tables.table import Notes, ReadOptions

MAX_THREADS = 8  # each holds a tile
MAX_REJECTS = 5_000_000


@contextmanager
def sorted_files(
    paths: Sequence[PathLike] | pd.DataFrame,
    scorer: Scorer,
    grid: Grid,
    options: ReadOptions,
    notes: Notes,
    progress: Progress = silent,
) -> Iterator[tuple[Spill, list[pa.Table]]]:
    """The files' readings by tile, and their rejects."""
    with tempfile.TemporaryDirectory(prefix="stefdi-") as folder:
        spill, rejects, rows, bad = Spill(grid, Path(folder)), [], 0, 0
        for parsed in read_files(paths, scorer, options, notes):
            spill.add(parsed.readings)
            rejects += [parsed.rejects] * bool(len(parsed.rejects))
            rows, bad = rows + len(parsed.readings), bad + len(parsed.rejects)
            progress(f"Read {rows:,} rows", None)
            if bad > MAX_REJECTS:
                break
        spill.finish()
        if bad:
            first = rejects[0].slice(0, 1).to_pylist()[0]
            said = f"{first['source']}, data row {first['place']}: {first['reason']}"
            require(rows and bad <= MAX_REJECTS, f"{bad:,} rows are malformed, such as {said}.")
            notes.add(f"{bad:,} rows were rejected, such as {said}.")
        require(rows, "There are no rows.")
        yield spill, rejects


def score_files(
    paths: Sequence[PathLike] | pd.DataFrame,
    job: Job,
    options: ReadOptions,
    notes: Notes,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Nothing is written until all the files have been read."""
    with ExitStack() as stack:
        spill, rejects = stack.enter_context(
            sorted_files(paths, job.scorer, job.grid, options, notes, progress)
        )
        spill.check_rate()
        stack.enter_context(job.store.writing())
        job.begin(notes)
        for each in rejects:
            job.put_rejects(each)
        tiles = sorted(spill.rows)
        pool = ThreadPoolExecutor(min(os.cpu_count() or 1, MAX_THREADS))
        try:
            done = pool.map(lambda tile: job.score_tile(tile, spill.tile(tile), True), tiles)
            for index, _ in enumerate(done):
                progress("Scoring", index / len(tiles))
        finally:
            pool.shutdown(cancel_futures=True)
        changed = [*tiles, *job.close(tiles)]
        confirm(job)
        return summarise(job, changed, spill.rows.total(), sum(map(len, rejects)), notes)
