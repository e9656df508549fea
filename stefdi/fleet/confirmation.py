"""Following each device through time, to fill in gold's `confirmed`.

Tiles are scored in any order, so this comes after them, in order. The `state` table has every
device's evidence and standing at the end of each tile. Whatever changes a tile first removes its
state, so the work that is left can be seen from the files, wherever a run was stopped.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stefdi.fleet import gold
from stefdi.fleet.devices import FAULT_TIMES, Standing
from stefdi.fleet.scorers import Sequel
from stefdi.fleet.scoring import Job
from stefdi.fleet.standings import Standings, with_standing
from stefdi.fleet.steps import NEVER
from stefdi.fleet.store import GOLD, SILVER, STATE, replaced
from stefdi.fleet.windows import STAMP, Prepared, rows_among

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


def _evidence(job: Job, before: pa.Table, devices: pd.Index) -> NDArray[np.uint8]:
    """A row for each device. Another model's is of no use, but the standing keeps its fault."""
    fresh = job.scorer.fresh_evidence
    is_usable = pc.and_(
        pc.equal(before["model"], job.scorer.identity),
        pc.equal(pc.binary_length(before["evidence"]), len(fresh)),
    )
    usable = before.select(["deviceID", "evidence"]).filter(is_usable).to_pandas()
    evidence = usable.set_index("deviceID").evidence.reindex(devices, fill_value=fresh)
    return np.frombuffer(bytearray(b"".join(evidence)), np.uint8).reshape(len(devices), -1)


def _with_column(rows: pa.Table, column: str, values: object) -> pa.Table:
    field = gold.SCHEMA.field(column)
    return rows.set_column(rows.column_names.index(column), field, pa.array(values, field.type))


def _followed(
    job: Job, name: str, rows: pa.Table, devices: pd.Index, evidence: NDArray[np.uint8]
) -> pa.Table:
    """The rows of other models are left as they are."""
    if not (own := rows.filter(pc.field("model") == job.scorer.identity)):
        return rows
    places = devices.get_indexer(own["deviceID"].to_pandas())
    sequel = Sequel(own, places, job.numbers(own), lambda: _windows(job, name, own))
    for column, values in job.scorer.follow(sequel, evidence).items():
        own = _with_column(own, column, values)
    return own if len(own) == len(rows) else replaced(rows, own, gold.KEYS)


def _state(standing: Standing, models: pa.Array, evidence: pa.Array) -> pa.Table:
    heard = np.where(standing.last_heard == NEVER, standing.number, standing.last_heard)
    keys = pa.array(standing.devices, pa.string()), pa.array(standing.grid.starts(heard), STAMP)
    return with_standing(pa.Table.from_arrays([*keys, models, evidence], schema=SCHEMA), standing)


def _resumed(
    job: Job, standings: Standings, tiles: list[tuple[int, str]]
) -> tuple[pa.Table, Standing]:
    """The state and the standing after these tiles. A standing that is missing is stored."""
    state = job.store.read(STATE, tiles[-1][1]) if tiles else None
    if state is None:
        return SCHEMA.empty_table(), standings.after_tiles(tiles)
    if standing := standings.within(state, tiles[-1][0]):
        return state, standing
    named = pd.Index(state["deviceID"].to_pandas(), dtype=str)
    standing = standings.after_tiles(tiles).including(named)
    places = named.get_indexer(standing.devices)
    known = state.take(pa.array(places, mask=places < 0))
    state = _state(standing, known["model"], known["evidence"])
    job.store.write(STATE, tiles[-1][1], state)
    return state, standing


def _is_as_it_was(state: pa.Table, after: Standing, former: pa.Table, before: Standing) -> bool:
    """Of a device that is long silent only the fault counts, with its times. Otherwise each reading
    of a faulty device whose clock is years behind would rewrite every later state."""
    if not after.devices.equals(before.devices):
        return False
    is_recent = ~(after.is_long_silent(after.number) & before.is_long_silent(after.number))
    return (
        state.filter(is_recent).equals(former.filter(is_recent))
        and np.array_equal(after.faults, before.faults)
        and all(np.array_equal(after.mark(name), before.mark(name)) for name in FAULT_TIMES)
    )


def _confirm_tile(
    job: Job, standings: Standings, tile: int, before: pa.Table, standing: Standing
) -> tuple[pa.Table, Standing]:
    """Returns the state and the standing after it."""
    name, last = job.grid.tile_name(tile), standings.end_of(tile)
    stored = job.store.read(GOLD, name)
    rows = gold.upgraded(stored)
    assert rows is not None
    standing = standing.without_retired(tile)
    before = before.filter(pc.is_in(before["deviceID"], pa.array(standing.devices, pa.string())))
    standing = standing.including(rows["deviceID"].unique().to_pandas())
    evidence = _evidence(job, before, standing.devices)
    rows = _followed(job, name, rows, standing.devices, evidence)
    light = standings.light(name, rows)
    after, stood = standing.after(rows, light, last)
    # A model that starts afresh knows of no fault, so gold keeps one until the model has ended it.
    is_unaware = pc.is_in(rows["confirmed"], pa.array([None, job.scorer.healthy], pa.string()))
    is_own = pc.equal(rows["model"], job.scorer.identity)
    if (is_kept := pc.and_(is_unaware, is_own).to_numpy() & (stood != "")).any():
        rows = _with_column(rows, "confirmed", np.where(is_kept, stood, rows["confirmed"]))
        after, _ = standing.after(rows, light, last)
    if not rows.equals(stored):
        job.store.write(GOLD, name, rows)
    models = pa.repeat(job.scorer.identity, len(evidence))
    return _state(after, models, pa.array(map(bytes, evidence), pa.binary())), after


def confirm(job: Job) -> None:
    """Each tile that has no state, and those after it until the state is as it was."""
    store, standings = job.store, Standings.of(job)
    tiles, done = list(store.tiles(GOLD).items()), store.tiles(STATE)
    state = standing = former = None  # after the tile before; and what this tile's state was
    for index, (tile, name) in enumerate(tiles):
        if tile in done:
            standing = None
            continue
        if standing is None:
            state, standing = _resumed(job, standings, tiles[:index])
        state, standing = _confirm_tile(job, standings, tile, state, standing)
        before = standings.within(former, tile)
        is_changed, former = not (before and _is_as_it_was(state, standing, former, before)), None
        if is_changed and index + 1 < len(tiles) and (later := done.pop(tiles[index + 1][0], None)):
            former = store.read(STATE, later)
            store.remove(STATE, later)
        store.write(STATE, name, state)
