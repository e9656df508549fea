"""When each channel of a TDMS file was sampled, and which groups are separate recordings."""

import nptdms
import numpy as np
import pandas as pd
import pytest

from stefdi.telemetry.formats import arrays, tdms
from stefdi.telemetry.tables.table import Notes, ReadOptions
from tests.telemetry.bench_data import AMPS, VOLTS, Read
from tests.telemetry.dated import first_stamps

NOON, NO_DATE = np.datetime64("2026-03-14T12:00:00"), np.datetime64("1904-01-01T00:00:00")
LATER = np.r_[[np.nan] * 8, AMPS]


def wave(group, name, values, start=NOON, **properties):
    timing = {"wf_increment": 1.0, "wf_start_offset": 0.0, "wf_start_time": start}
    return nptdms.ChannelObject(group, name, values, timing | properties)


def read(folder, *objects):
    with nptdms.TdmsWriter(folder / "f") as writer:
        writer.write_segment(objects)
    return Read(None, folder / "f")


@pytest.mark.parametrize(
    "late",
    [
        {"start": NOON + 8},
        {"start": NOON + 10, "wf_start_offset": -2.0},
        {"wf_start_offset": 8000.0, "wf_increment": 1000.0, "wf_xunit_string": "ms"},
        {"start": NO_DATE + 8},
    ],
)
def test_each_channel_has_its_own_start(tmp_path, late):
    rate = nptdms.RootObject({"sample rate": 50.0})
    found = read(tmp_path, rate, wave("g", "a", AMPS, **late), wave("g", "v", VOLTS))
    np.testing.assert_allclose(found.channels["a"], LATER)
    assert (found.period, first_stamps(found)) == (1, ["2026-03-14T12:00:00Z"])


def test_a_channel_that_starts_after_the_first_rows_is_kept(tmp_path):
    found = read(
        tmp_path, wave("g", "v", np.resize(VOLTS, 2496)), wave("g", "a", AMPS, NOON + 2400)
    )
    np.testing.assert_allclose(found.channels["a"], np.r_[[np.nan] * 2400, AMPS])


@pytest.mark.parametrize(
    ("start", "period", "first"),
    [(NO_DATE, 0.01, 0), (NOON, 4e-10, 0), (NOON, 1 / 51_200, "2026-03-14T12:00:00Z")],
)
def test_the_rate_survives_with_or_without_dates(tmp_path, start, period, first):
    found = read(tmp_path, wave("g", "v", VOLTS, start, wf_increment=period))
    found.assert_is(period, "v")
    assert first_stamps(found) == [first]


def test_groups_that_overlap_are_channels_at_their_own_rates(tmp_path):
    slow = wave("sun", "x", AMPS[8::4], NOON + 8, wf_increment=4.0)
    found = read(tmp_path, wave("bat", "x", VOLTS), slow)
    np.testing.assert_allclose(found.channels["bat_x"], VOLTS)
    np.testing.assert_allclose(found.channels["sun_x"], np.r_[LATER[:8], AMPS[8::4].repeat(4)])


def test_groups_that_follow_each_other_are_runs(tmp_path):
    found = read(
        tmp_path,
        wave("after", "v", VOLTS, NOON + 3600),
        wave("after", "spare", AMPS, NOON + 3600),
        wave("before", "v", VOLTS),
        nptdms.ChannelObject("setup", "gains", np.ones(3)),
    )
    assert found.reader.runs == ["before", "after"] and list(found.channels) == ["v"]
    assert first_stamps(found) == ["2026-03-14T12:00:00Z", "2026-03-14T13:00:00Z"]


def test_a_channel_of_times_comes_before_a_waveform_s_own(tmp_path):
    found = read(tmp_path, wave("g", "Time", np.arange(96) * 5.0), wave("g", "v", VOLTS))
    found.assert_is(5, "v")


def test_a_scanner_s_channels_share_their_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "MAX_VALUES", 200)  # too few for a row for each sample
    late = wave("g", "a", AMPS[:88], wf_start_offset=0.01)
    found = read(tmp_path, wave("g", "v", VOLTS), late)
    np.testing.assert_allclose(found.channels["a"], np.r_[AMPS[:88], [np.nan] * 8])


def test_channels_that_start_a_few_rows_apart_share_their_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "MAX_VALUES", 200)  # too few for a row for each sample
    found = read(tmp_path, wave("g", "v", VOLTS), wave("g", "a", AMPS[3:], NOON + 3))
    np.testing.assert_allclose(found.channels["a"], np.r_[[np.nan] * 3, AMPS[3:]])


def test_a_later_group_that_lacks_a_signal_is_no_run(tmp_path):
    first = [wave("one", "v", VOLTS), wave("one", "a", AMPS)]
    found = read(tmp_path, *first, wave("two", "v", VOLTS, NOON + 96))
    assert list(found.channels) == ["a", "one_v", "two_v"]


def test_a_spectrum_is_no_signal_in_time(tmp_path):
    spectrum = wave("fft", "a", AMPS[:48], wf_increment=0.5, wf_xunit_string="Hz")
    found = read(tmp_path, wave("g", "v", VOLTS), spectrum)
    found.assert_is(1, "v")
    assert "left out the spectra a" in found.notes


@pytest.mark.parametrize(
    ("blocks", "seconds"),
    [
        ([(0, 1), (3, 1), (6, 1)], range(9)),
        ([(0, 1), (3.2, 1), (5.9, 1)], range(9)),
        ([(0, 1), (0, 1)], range(6)),
        ([(0, 1), (100, 1), (103, 1)], [0, 1, 2, *range(100, 106)]),
        ([(0, 1), (3, 2)], [0, 1, 2, 3, 5, 7]),
    ],
)
def test_each_block_has_the_start_and_the_rate_that_it_states(tmp_path, blocks, seconds):
    with nptdms.TdmsWriter(tmp_path / "f") as writer:
        for late, period in blocks:
            start = NOON + np.timedelta64(round(late * 1000), "ms")
            writer.write_segment([wave("g", "v", VOLTS[:3], start, wf_increment=float(period))])
    with (tmp_path / "f").open("rb") as stream:
        [(_, table)] = tdms.FORMAT.read(stream, "f", ReadOptions(), Notes())
    assert list(table.sample(0)) == [f"{pd.Timestamp(NOON + each)}+00:00" for each in seconds]


def test_a_start_that_is_stated_after_the_last_sample_corrects_the_first(tmp_path):
    with nptdms.TdmsWriter(tmp_path / "f") as writer:
        writer.write_segment([wave("g", "v", VOLTS)])
        writer.write_segment([wave("g", "v", VOLTS[:0], NOON + 3600)])
    assert first_stamps(Read(None, tmp_path / "f")) == ["2026-03-14T13:00:00Z"]
