"""A clock that is written as YYMMDDhhmmss."""

import numpy as np
import pandas as pd
import pytest

import stefdi
from stefdi.telemetry.events import read_events
from tests.telemetry.logs import Loaded

FORM = "%y%m%d%H%M%S"


def log(step, name="time", form=FORM):
    times = pd.date_range("2031-12-31 23:59", periods=400, freq=f"{step}ms")
    volts = 28 + np.random.default_rng(0).normal(0, 0.1, len(times)).round(3)
    return times, pd.DataFrame({name: times.strftime(form), "bus": volts})


@pytest.mark.parametrize(
    ("step", "name", "form"),
    [(1000, "time", FORM), (60_000, "stamp", FORM), (250, "time", f"{FORM}.%f")],
)
def test_it_is_read_as_dates_with_a_note(tmp_path, step, name, form):
    times, table = log(step, name, form)
    found = Loaded(tmp_path, table)
    shown = found.reader.as_written(found.rows.run, found.rows.time)
    assert pd.to_datetime(shown).tolist() == times.tolist()
    assert "YYMMDDhhmmss" in " ".join(found.reader.notes)


def test_a_count_that_passes_sixty_is_no_date(tmp_path):
    found = Loaded(tmp_path, log(1000)[1].assign(time=311231235900 + np.arange(400)))
    assert found.reader.origins == [None] and (np.diff(found.rows.time) == 1).all()


def test_events_may_be_in_the_same_digits(tmp_path):
    _, table = log(1000)
    found = Loaded(tmp_path, table)
    events = pd.DataFrame({"start": [int(table.time[50])], "end": [int(table.time[130])]})
    assert read_events(events, found.rows, found.reader, []).tolist() == [[50, 130]]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_model_whose_period_fits_plain_seconds_reads_dates_too():
    table = log(1000)[1].astype({"time": int})
    model = stefdi.TelemetryMonitor().fit(table).model_
    table.loc[200:210, "bus"] -= 5
    assert model.monitor(table).start[0] == "2032-01-01T00:02:20"
