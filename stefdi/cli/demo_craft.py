"""The second part of `stefdi demo`: a whole power system, and the cause of its fault."""

import pandas as pd

from stefdi.cli.output import progress
from stefdi.core.loaded import loaded_of
from stefdi.inference.monitoring import Monitor
from stefdi.methods.monitor.estimator import TelemetryMonitor
from stefdi.plants.eps.runs import EpsScenario

HISTORY_DAYS = 7
FAULT, ONSET_HOURS = "heater-stuck-on", 6


def _table(scenario: EpsScenario) -> pd.DataFrame:
    return pd.concat(scenario.tables(), ignore_index=True)


def show_incident() -> None:
    """Train a monitor on a simulated craft's healthy days, and run it on a day with a fault."""
    with progress() as report:
        report("Learning a craft's relations", None)
        history = _table(EpsScenario(days=HISTORY_DAYS))
        model = TelemetryMonitor().fit(history).model_
    relations = Monitor(loaded_of(model)).facts["relations"]
    later = _table(EpsScenario([FAULT], 1, 1, HISTORY_DAYS, ONSET_HOURS / 24))
    print(
        f"Now a simulated CubeSat's whole power system, in {len(model.channels)} channels. From "
        f"{HISTORY_DAYS} healthy days,\nthe monitor found {len(relations)} relations, such as:"
    )
    for each in relations:
        if each["equation"].startswith(later.location.iloc[-1]):
            print(f"  {each['equation']}" + f"  while {each['while']}" * bool(each["while"]))
    onset = (later.label == FAULT).argmax()
    print(f"\nOn the next day the heater's switch sticks on, at row {onset}. A row is 10 s.")
    for each in model.monitor(later, incidents=True).itertuples():
        print(f"Incident {each.incident}, at row {each.first_row}: {each.kind} of {each.cause}.")
        print(f"  {each.detail}")
