"""What the task costs for a simulated craft of 42 channels, with the relations of its first week.

`python -m tools.verify.craft_cost`
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

import stefdi
from stefdi.core.engine import MAX_COUNT
from stefdi.core.loaded import LoadedModel, loaded_of
from stefdi.core.relation_stage import WARM_UP_ROWS
from stefdi.flight.flying import Plan, Step
from stefdi.flight.footprint import footprint
from stefdi.flight.task_timing import TracedFlight, lean
from stefdi.inference.monitoring import Monitor
from stefdi.inference.row_schedule import RowSchedule
from stefdi.plants.eps.chance import ROWS_A_DAY
from stefdi.plants.eps.runs import EpsScenario
from stefdi.telemetry.tables.table import ReadOptions
from tools.data import crafts

SEED = 12  # the first whose craft has 42 channels
CALM_ROWS, FAULT_ROWS = 16, 16  # a calm stretch of this length has one report of trends
FLOOD_ROWS = 32  # enough for alarms to wait for their isolation, and to get it
ONSET = WARM_UP_ROWS + CALM_ROWS  # every relation is being judged by then


class RowCycles(NamedTuple):
    """Of a step and its sampling call, with packets and hooks."""

    calm: int  # the median of healthy rows
    fault: int  # the slowest row while the heater is stuck on, and is reported
    flood: int  # the slowest row once every channel has jumped at once


@cache
def craft_monitor() -> LoadedModel:
    return loaded_of(stefdi.TelemetryMonitor().fit(crafts.history(SEED, "steady")).model_)


def plan_of(model: LoadedModel, table: pd.DataFrame, steps: Sequence[Step] = ()) -> Plan:
    monitor = Monitor(model)
    rows = monitor.reader(table, ReadOptions()).load()
    return RowSchedule.of_monitor(monitor, rows).plan([model], steps)


def troubled_plan() -> Plan:
    """Healthy rows, a fault, and then a flood. The cap on events is lifted."""
    days, onset = (ONSET + FAULT_ROWS + FLOOD_ROWS) / ROWS_A_DAY, ONSET / ROWS_A_DAY
    run = EpsScenario(["heater-stuck-on"], 1, days, crafts.HISTORY_DAYS, onset, seed=SEED)
    plan = plan_of(craft_monitor(), crafts.table_of(run))
    flood = plan.samples[-FLOOD_ROWS:]
    flood[:] = np.where(flood < 0, flood, MAX_COUNT - flood)
    return plan


def row_cycles(plan: Plan) -> RowCycles:
    flight = TracedFlight(plan)
    cycles = flight.call_cycles("step") + flight.call_cycles("sample")
    calm, fault, flood = np.split(cycles, [WARM_UP_ROWS, ONSET, ONSET + FAULT_ROWS])[1:]
    return RowCycles(int(np.median(calm)), int(fault.max()), int(flood.max()))


if __name__ == "__main__":
    print("| Build | A calm row | A fault's worst | A flood's worst | Flash | RAM |")
    print("|---|---|---|---|---|---|")
    for name, flown in (("Small", lean(troubled_plan())), ("As exported", troubled_plan())):
        size = footprint(craft_monitor(), is_small=name == "Small")
        figures = *row_cycles(flown), size.flash_bytes, size.ram_bytes
        print(f"| {name} | {' | '.join(f'{each:,}' for each in figures)} |")
