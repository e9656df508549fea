"""Events in and across the hour that comes twice when summer time ends."""

import numpy as np
import pandas as pd

from stefdi.telemetry.events import read_events
from tests.telemetry.logs import Loaded

# The first pass of the hour has the rows 6 to 11, and the second has 12 to 17.
ROWS = {
    ("02:30", "02:50"): [9, 11],
    ("02:00", "02:59:59"): [6, 11],
    ("02:50", "03:00"): [11, 18],
    ("03:00", "03:10"): [18, 19],
}


def test_only_an_event_that_outlasts_the_hour_has_its_second_pass(tmp_path):
    times = pd.date_range("2031-10-26 01:00", periods=30, freq="10min", tz="Europe/Berlin")
    table = pd.DataFrame({"time": times.tz_localize(None), "v": np.sin(np.arange(30))})
    found = Loaded(tmp_path, table)
    events = "2031-10-26 " + pd.DataFrame(list(ROWS), columns=["start", "end"])
    assert read_events(events, found.rows, found.reader, []).tolist() == list(ROWS.values())
