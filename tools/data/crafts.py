"""Simulated craft, each with a week of history, later healthy days, and a run for each fault."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from stefdi.plants.eps.craft import Craft
from stefdi.plants.eps.faults import KINDS
from stefdi.plants.eps.runs import EpsScenario
from stefdi.plants.eps.sensors import Telemetry

HISTORY_DAYS, LAST_DAY = 7, 60
ONSET_DAY = 0.25
# A fault is given this long to show. One that grows takes up to four days to do so.
SUDDEN_DAYS, GROWING_DAYS = 1.25, 4.25


class FaultRun(NamedTuple):
    kind: str
    table: pd.DataFrame
    onset: int
    cause: str


def table_of(scenario: EpsScenario) -> pd.DataFrame:
    return pd.concat(scenario.tables(), ignore_index=True)


def history(seed: int, orbit: str) -> pd.DataFrame:
    return table_of(EpsScenario(seed=seed, orbit=orbit, days=HISTORY_DAYS))


def later_days(seed: int, orbit: str) -> pd.DataFrame:
    days = LAST_DAY - HISTORY_DAYS
    return table_of(EpsScenario(seed=seed, orbit=orbit, first_day=HISTORY_DAYS, days=days))


def fault_runs(seed: int, orbit: str) -> Iterator[FaultRun]:
    """Each begins on a day of its own, between the history and `LAST_DAY`."""
    first_days = np.random.default_rng(seed).integers(HISTORY_DAYS, LAST_DAY - 4, len(KINDS))
    for (kind, traits), first_day in zip(KINDS.items(), first_days.tolist(), strict=True):
        days = GROWING_DAYS if traits.growth_days[1] else SUDDEN_DAYS
        table = table_of(EpsScenario([kind], 1, days, first_day, ONSET_DAY, None, orbit, seed))
        onset = int((table.label == kind).to_numpy().argmax())
        yield FaultRun(kind, table, onset, table.location.iloc[-1])


def declared_relations(craft: Craft) -> list[str]:
    """What an engineer would write from the craft's wiring diagram."""
    name = Telemetry(craft).name
    volts, loads = name("bus", "voltage"), [*(load.name for load in craft.loads), "heater"]
    always_on = {load.name for load in craft.loads if not load.is_switched}
    battery = {each: name("battery", each) for each in ("voltage", "current", "gauge")}
    charging, supply = battery["current"], battery["voltage"]
    total = name("bus", "current")
    made = " + ".join(f"{name(f.name, 'voltage')}:{name(f.name, 'current')}" for f in craft.faces)
    return [
        *(
            f"{name(load, 'current')} ~ {volts}"
            + ("" if load in always_on else f":{name(load, 'command')}")
            for load in loads
        ),
        f"{total} ~ {' + '.join(name(load, 'current') for load in loads)}",
        f"{charging}:{supply} ~ {made} + {total}:{supply}",
        f"{volts} ~ {supply}",
        f"{supply} ~ {battery['gauge']} + mean({charging}) "
        f"+ {charging}*{name('battery', 'temperature')}",
    ]
