"""Thinning a signal, against the plain least and greatest value of each bucket's rows."""

from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stefdi.report.clock import Clock
from stefdi.report.lapses import Lapses
from stefdi.report.series import MIN_STREAM_BUCKETS, Series, Track, Wanted
from stefdi.report.words import roughly


def clock_of(sizes, seconds=None):
    nothing = [None] * len(sizes)
    source = SimpleNamespace(runs=range(len(sizes)), modules=nothing, origins=nothing, period=1)
    number = np.concatenate([np.arange(size) for size in sizes])
    stream = np.repeat(np.arange(len(sizes)), sizes)
    return Clock(source, stream, number.astype(float) if seconds is None else seconds, number)


@given(
    st.lists(st.integers(1, 900), min_size=1, max_size=12),
    st.integers(3 * MIN_STREAM_BUCKETS, 2000),
    st.integers(0, 40),
    st.integers(0, 2**32 - 1),
)
def test_buckets_fit_their_room_and_lose_no_spike(sizes, room, events, seed):
    rng, clock = np.random.default_rng(seed), clock_of(sizes)
    values = np.where(rng.random(len(clock)) < 0.2, np.nan, rng.standard_cauchy(len(clock)))
    onsets, nearby = rng.integers(len(clock), size=(2, events)).tolist()
    series = Series(Wanted({"x": Track()}, onsets, nearby), clock, room)
    for start in range(0, len(clock), step := int(rng.integers(1, 700))):
        series.add(start, {"x": values[start : start + step]})
    assert len(series.firsts) <= room
    stream = np.repeat(np.arange(len(sizes)), sizes)
    buckets = [np.arange(a, b + 1) for a, b in zip(series.firsts, series.lasts, strict=True)]
    assert np.array_equal(np.concatenate(buckets), np.flatnonzero(np.isin(stream, series.streams)))
    assert np.array_equal(stream[series.firsts], stream[series.lasts])
    for side, extreme in (("least", np.fmin), ("most", np.fmax)):
        expected = np.array([extreme.reduce(values[rows]) for rows in buckets], np.float32)
        assert np.array_equal(series.kept("x", side), expected, equal_nan=True)
    if onsets:
        assert onsets[0] in series.firsts and onsets[0] in series.lasts


def test_the_rows_around_each_onset_are_kept_one_by_one():
    onsets = [20_000, 500_000, 999_990]
    series = Series(Wanted({"x": Track()}, onsets), clock_of([1_000_000]), 2000)
    single = set(series.firsts[series.firsts == series.lasts].tolist())
    assert all(set(range(row - 40, min(row + 40, 1_000_000))) <= single for row in onsets)
    assert (series.lasts - series.firsts).max() < 1000


def test_a_time_that_restarts_is_not_an_axis():
    clock = clock_of([4, 3], np.array([5.0, 6, 0, 1, 0, 2, 4]))
    assert [each["axisTitle"] for each in clock.described([0, 1]).values()] == ["row", "time [s]"]
    assert clock.begins.tolist() == [0, 1, 2, 3, 0, 2, 4] and clock.when(1) == "6 s"


def test_a_close_look_does_not_reach_across_a_long_gap():
    clock = clock_of([100], np.arange(100.0) + 9000 * (np.arange(100) >= 60))
    assert clock.span(50, 50, 40) == (10, 59) and clock.span(50, 70, 40) == (10, 9099)


@given(st.lists(st.integers(1, 9999), max_size=600, unique=True), st.integers(0, 2**32 - 1))
def test_buckets_are_cut_at_gaps_and_at_the_widest_if_they_are_too_many(rows, seed):
    steps = np.ones(10_000)
    steps[rows] = 10 + np.random.default_rng(seed).permutation(len(rows))
    series = Series(Wanted({"x": Track()}, [5000]), clock_of([10_000], steps.cumsum()), 400)
    crossed = np.setdiff1d(rows, series.firsts).astype(int)
    assert len(series.firsts) <= 400 and series.has_every_gap == (not len(crossed))
    assert (steps[crossed] < np.sort(steps)[-100]).all()


def test_each_stream_has_its_own_usual_step_whatever_the_model_s():
    clock = clock_of([5, 5, 1], np.array([0.0, 60, 120, 180, 900, 0, 0.5, 1, 9, 9.5, 0]))
    assert [each["step"] for each in clock.described([0, 1, 2]).values()] == [60, 0.5, 1]
    assert clock.gaps.tolist() == [4, 8]


def test_a_rough_amount_has_no_exponent():
    assert [roughly(each, "mA") for each in (123.4, 1.26e-5)] == ["120 mA", "0.000013 mA"]


def test_a_slow_channel_is_fresh_until_its_next_reading_is_due():
    rows = np.arange(120)
    slow, overdue, rare = rows % 6 == 0, (rows % 6 == 5) & (rows < 119), rows % 70 == 0
    lapses = Lapses(clock_of([120]), np.column_stack([slow, overdue, rare, rows < 0]))
    assert [lapses.note(0, watch) for watch in range(4)] == [
        "",
        "It was last judged at 113 s.",
        "It was last judged at 70 s.",
        "It was never judged.",
    ]
