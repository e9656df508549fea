"""A stream's batch: which windows may wait for more readings, and which are closed."""

from collections.abc import Callable
from time import time
from typing import Any, NamedTuple

from stefdi.fleet.confirmation import confirm
from stefdi.fleet.grid import SECOND, moment_of
from stefdi.fleet.scoring import Job
from stefdi.fleet.store import SILVER
from stefdi.fleet.summary import summarise
from stefdi.telemetry.tables.table import Notes

WATERMARK = "watermark.json"


class Done(NamedTuple):
    tiles: dict[int, int]  # with the instant of each one's latest reading
    readings: int
    rejects: int
    losses: list[str]  # notes on the messages that had expired


def micro_batch(
    job: Job, score: Callable[[int], Done], lateness: float, notes: Notes
) -> dict[str, Any]:
    """Score the whole windows, and close those behind the watermark. It may be run twice.

    `score` takes the number of the first window that is still open. Silver holds the open windows,
    not Spark's state, which would drop a reading that came after the watermark. The watermark is
    saved last, so that a batch that is cut short closes them again.
    """
    grid, store = job.grid, job.store
    before = (store.read_json(WATERMARK) or {}).get("instant", 0)
    done = score(int(grid.numbers(before)))
    # One device's clock that is years ahead must not close everyone's windows.
    now = round(time() * SECOND)
    newest = max((at for tile, at in done.tiles.items() if tile <= grid.tiles(now)), default=0)
    watermark = max(before, min(newest, now) - round(lateness * SECOND))
    first, last = grid.tiles([before, watermark])
    passed = [tile for tile in store.tiles(SILVER) if first <= tile <= last]
    closed = job.close([*done.tiles, *passed, int(last)], int(grid.numbers(watermark)))
    confirm(job)
    store.write_json(WATERMARK, {"instant": watermark})
    for loss in done.losses:
        notes.add(f"Warning: skipped what expired before it was read, in {loss}.")
    counts = {"readings": done.readings, "rejects": done.rejects}
    summary = summarise(
        job, [*done.tiles, *closed], done.readings, done.rejects, notes, by_device=False
    )
    return {**counts, "watermark": f"{moment_of(watermark):%Y-%m-%dT%H:%M:%SZ}", **summary}
