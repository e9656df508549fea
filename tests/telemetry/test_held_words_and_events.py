"""A word ends a held value, and events are on the file's own clock."""

import numpy as np
import pandas as pd
import pytest

from stefdi.telemetry.event_places import Timeline
from stefdi.telemetry.event_times import Interpretation
from tests.telemetry.logs import Loaded, on_change, plant, wide


@pytest.mark.parametrize("is_alone", [False, True])
@pytest.mark.parametrize("word", ["unavailable", "Bad", "null"])
def test_a_word_for_no_reading_ends_a_held_value(tmp_path, word, is_alone):
    log = on_change(plant(0)).astype(object)
    log.iloc[200] = np.nan if is_alone else 13.5, word
    found = Loaded(tmp_path, wide(log), missing_words=["Bad"]).table.panel
    assert (found.iloc[150:200] == 0).all()
    assert (found.iloc[200:] == 0).all() if word == "null" else found.iloc[200:].isna().all()


def test_an_event_after_summer_time_ends_has_the_file_s_times(tmp_path):
    times = pd.date_range("2031-10-26", periods=12, freq="h", tz="Europe/Berlin").tz_localize(None)
    found = Loaded(tmp_path, pd.DataFrame({"time": times, "v": np.sin(np.arange(12))}))
    timeline = Timeline(found.rows, found.reader, [])
    dated = Interpretation(np.array([[times[6].timestamp(), times[8].timestamp()]]))
    for reading in (dated, Interpretation(np.array([[6.0, 8.0]]) * 3600, is_elapsed=True)):
        placed = timeline.place({("", ""): [0]}, reading)
        assert (placed.first.tolist(), placed.last.tolist()) == ([6], [8])
