"""Following each device through time, to fill in gold's `confirmed`.

Tiles are scored in any order, so this comes after them, in order. The `state` table has every
device's evidence at the end of each tile. Whatever changes a tile first removes its state, so the
work that is left can be seen from the files, wherever a run was stopped.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stefdi.fleet import gold
from stefdi.fleet.grid import SECOND
from stefdi.fleet.scorers import Sequel
from stefdi.fleet.scoring import Job
from stefdi.fleet.store import GOLD, SILVER, STATE, replaced
from stefdi.fleet.windows import STAMP, Prepared, rows_among
from stefdi.telemetry.windows import LONGEST_GAP

FORGOTTEN_SECONDS = 30 * 86_400  # a device that is silent for so long is taken to be retired
SCHEMA = pa.schema(
    {"deviceID": pa.string(), "last_heard": STAMP, "model": pa.string(), "evidence": pa.binary()}
)


def _windows(job: Job, name: str, rows: pa.Table) -> NDArray[np.floating]:
    """The values of gold's rows. Silver has no row for a window with no reading."""
    shape = len(rows), len(job.scorer.inputs), job.grid.window
    values = np.full(shape, np.nan, job.scorer.dtype)
    columns = [*gold.KEYS, "samples", "label", *(each.name for each in job.scorer.inputs)]
    if silver := job.store.read(SILVER, name, columns):
        stored = Prepared.of_table(silver, job.grid)
        at = rows_among((rows["deviceID"], job.numbers(rows)), (silver["deviceID"], stored.numbers))
        values[at >= 0] = stored.values[at[at >= 0]]
    return values


def _carried(job: Job, before: pa.Table, rows: pa.Table, tile: int) -> pd.DataFrame:
    """By device: when it last reported, with this tile's `rows`, and its evidence before them."""
    grid, fresh = job.grid, job.scorer.fresh_evidence
    now = int(grid.starts(tile * grid.tile_windows))
    memory = max(FORGOTTEN_SECONDS, (LONGEST_GAP + 1) * grid.window * grid.period) * SECOND
    known = before.set_column(1, "last_heard", before["last_heard"].cast(pa.int64()))
    known = known.filter(pc.field("last_heard") >= now - int(memory))
    is_usable = pc.and_(
        pc.equal(known["model"], job.scorer.identity),
        pc.equal(pc.binary_length(known["evidence"]), len(fresh)),
    )
    starts = rows["window_start"].cast(pa.int64())
    starts = pc.if_else(pc.greater(rows["samples"], 0), starts, -1)
    arrived = pa.table({"deviceID": rows["deviceID"], "last_heard": starts})
    both = pa.concat_tables([known.select(arrived.column_names), arrived]).to_pandas()
    carried = both.groupby("deviceID").max()
    carried["last_heard"] = carried.last_heard.mask(carried.last_heard == -1, now)
    evidence = known.filter(is_usable).to_pandas().set_index("deviceID").evidence
    return carried.assign(evidence=evidence.reindex(carried.index, fill_value=fresh))


def _confirm_tile(job: Job, tile: int, name: str, before: pa.Table) -> pa.Table:
    """Returns the state after it. The rows of other models are left as they are."""
    stored = job.store.read(GOLD, name)
    rows = gold.upgraded(stored)
    assert rows is not None
    carried = _carried(job, before, rows, tile)
    evidence = np.frombuffer(bytearray(b"".join(carried.evidence)), np.uint8)
    evidence = evidence.reshape(len(carried), -1)
    if own := rows.filter(pc.field("model") == job.scorer.identity):
        devices = carried.index.get_indexer(own["deviceID"].to_pandas())
        sequel = Sequel(own, devices, job.numbers(own), lambda: _windows(job, name, own))
        for column, values in job.scorer.follow(sequel, evidence).items():
            field = gold.SCHEMA.field(column)
            own = own.set_column(
                own.column_names.index(column), field, pa.array(values, field.type)
            )
        rows = own if len(own) == len(rows) else replaced(rows, own, gold.KEYS)
    if not rows.equals(stored):
        job.store.write(GOLD, name, rows)
    columns = (
        pa.array(carried.index, pa.string()),
        pa.array(carried.last_heard.to_numpy(), STAMP),
        pa.repeat(job.scorer.identity, len(carried)),
        pa.array(map(bytes, evidence), pa.binary()),
    )
    return pa.Table.from_arrays(columns, schema=SCHEMA)


def confirm(job: Job) -> None:
    """Each tile that has no state, and those after it until the state is as it was."""
    store = job.store
    tiles, done = list(store.tiles(GOLD).items()), store.tiles(STATE)
    state = former = None  # after the tile before; and what this tile's was
    for index, (tile, name) in enumerate(tiles):
        if tile in done:
            state = None
            continue
        if state is None and index:
            state = store.read(STATE, tiles[index - 1][1])
        state = _confirm_tile(job, tile, name, state or SCHEMA.empty_table())
        is_changed, former = former is None or not state.equals(former), None
        if is_changed and index + 1 < len(tiles) and (later := done.pop(tiles[index + 1][0], None)):
            former = store.read(STATE, later)
            store.remove(STATE, later)
        store.write(STATE, name, state)
