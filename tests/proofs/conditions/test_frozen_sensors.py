"""Which alarm a sensor has once it has frozen."""

import numpy as np
import pandas as pd
import pytest

import stefdi

WAVE = 28 + np.sin(np.arange(2000) / 10)


@pytest.mark.parametrize(
    ("relation", "volts", "reasons"),
    [
        ((), 28.7, ["jump", "stuck"]),  # Only its own past has seen the step.
        ("none", 27.5, ["jump"]),
        ((), 30, ["high"]),
    ],
)
def test_only_an_alarm_of_its_own_past_gives_way_to_stuck(relation, volts, reasons):
    model = stefdi.TelemetryMonitor(relation=relation).fit(pd.DataFrame({"bus [V]": WAVE})).model_
    frozen = np.where(np.arange(850) < 700, WAVE[:850], volts)
    assert model.monitor(pd.DataFrame({"bus [V]": frozen})).reason.tolist() == reasons
