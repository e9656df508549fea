import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stefdi import StefdiError
from stefdi.core.engine import INVALID, MAX_COUNT, MAX_WINDOW, MID_COUNT
from stefdi.core.filter_stages import (
    LEVEL,
    SLOPE,
    Filter,
    LinearHead,
    Pooling,
    Statistic,
    filter_sections,
    filters_in,
)
from stefdi.core.sections import Kind, Section
from stefdi.core.shapelet_stages import PointsStage, Shapelet, forest_section, shapelet_sections
from stefdi.core.stages import Calibration, Scaler
from stefdi.flight.timing import measure
from stefdi.methods.mtes import cycles
from tests.core.test_shapelet_stages import run
from tests.core.test_stages import engine_of

NO_TREES = forest_section([], 1)


def pooled(responses, pooling):
    off = responses - pooling.threshold
    results = (off > 0).sum(), responses.sum(), (np.abs(off) - (off < 0)).sum()
    result = (*results, responses.max(), responses.min())[pooling.statistic]
    return int(np.clip(result >> pooling.shift, -32768, 32767))


@given(st.integers(0, 2), st.integers(0, 9999))
def test_filters_agree_with_numpys_correlation(block_shift, seed):
    rng = np.random.default_rng(seed)
    samples = rng.integers(MAX_COUNT + 1, size=rng.integers(400, 500))
    series = samples[: len(samples) >> block_shift << block_shift].reshape(-1, 2**block_shift)
    series, filters, expected = series.sum(axis=1) >> block_shift, [], []
    for halvings in range(3):
        for taps in (LEVEL, tuple(rng.permutation(12)[:4].tolist()), SLOPE):
            kernel = np.bincount(taps, [1, 1, -1, -1]).astype(int)
            whole = series - MID_COUNT if taps == LEVEL else np.correlate(series, kernel)
            start, end = np.sort(rng.choice(len(whole) + 1, 2, replace=False)).tolist()
            threshold = int(np.clip(whole[start], -32768, 32767))
            poolings = tuple(Pooling(each, int(rng.integers(8)), threshold) for each in Statistic)
            filters.append(Filter(0, halvings, taps, start, end - start, poolings))
            expected += [pooled(whole[start:end], pooling) for pooling in poolings]
            assert filters[-1].responses(series).tolist() == whole[start:end].tolist()
        series = (series[:-1:2] + series[1::2]) // 2
    sections = filter_sections(filters, block_shift)
    assert run(sections, samples).features[0].tolist() == expected
    assert list(filters_in(sections[0].body)) == filters


def test_full_scale_in_the_largest_window_does_not_overflow():
    poolings = tuple(Pooling(each, 15, -32768) for each in Statistic)
    widest = Filter(0, 0, (0, 0, 1, 1), 0, MAX_WINDOW - 1, poolings)
    samples = np.resize([MAX_COUNT, 0], MAX_WINDOW)
    expected = [pooled(widest.responses(samples), pooling) for pooling in poolings]
    assert run(filter_sections([widest], 0), samples).features[0].tolist() == expected


@pytest.mark.parametrize("block_shift", [0, 2])
def test_a_sample_that_no_filter_reads_is_still_checked(block_shift):
    first = Filter(0, 0, LEVEL, 0, 1, (Pooling(Statistic.SUM),))
    outputs = run(filter_sections([first], block_shift), np.where(np.eye(11), -1, 5))
    assert set(outputs.diagnosis) == {INVALID}


@pytest.mark.parametrize(
    "change",
    [
        {"places": 0},
        {"places": 4},
        {"start": 1},
        {"taps": (0, 0, 0, 2)},
        {"halvings": 1},
        {"halvings": 32},
        {"channel": 1},
        {"poolings": (Pooling(5),)},
        {"poolings": (Pooling(Statistic.SUM, 16),)},
    ],
    ids=str,
)
def test_an_impossible_filter_is_refused(change):
    sound = Filter(0, 0, SLOPE, 0, 3, (Pooling(Statistic.SUM),))
    [section] = filter_sections([sound], 0)
    assert engine_of([section], 4).features == 1
    for sections in (
        filter_sections([sound._replace(**change)], 0),
        [Section(Kind.FILTERS, section.body[:-1])],
    ):
        with pytest.raises(StefdiError, match="malformed"):
            engine_of(sections, 4)


def linear_model(window, classes, rng):
    scaler = Scaler(np.arange(window), rng.integers(-99, 99, window), rng.integers(9, size=window))
    weights = rng.integers(-128, 128, (classes, window))
    head = LinearHead(scaler, weights, rng.integers(-999, 999, classes), 5)
    # At this sharpness a score is an output.
    return head, [
        PointsStage(0, 0, window).section(),
        NO_TREES,
        head.section(),
        Calibration(24 * 1024).section(),
    ]


@given(st.integers(0, 9999))
def test_the_linear_head_agrees_with_a_matrix_product(seed):
    rng = np.random.default_rng(seed)
    head, sections = linear_model(9, 5, rng)
    outputs = run(sections, rng.integers(MAX_COUNT + 1, size=(20, 9)), 5)
    inputs = np.floor(head.scaler.scaled(outputs.features) / 256).astype(int)
    expected = (inputs @ head.weights.T >> head.shift) + head.bias
    np.testing.assert_allclose(outputs.scores, expected - expected.max(axis=1)[:, None], atol=1)
    assert LinearHead.read(sections[2].body).section() == sections[2]


def test_a_linear_head_needs_a_head_before_it_and_a_row_for_each_class():
    points, forest, linear, calibration = linear_model(4, 3, np.random.default_rng(0))[1]
    for sections, classes in (([points, linear], 3), ([points, forest, linear], 2)):
        with pytest.raises(StefdiError, match="malformed"):
            engine_of([*sections, calibration], 4, classes=classes)


@pytest.mark.slow
@pytest.mark.parametrize("places", [3, 63])
def test_the_trainers_cycle_estimates_bound_the_emulators_counts_closely(places):
    window, classes = 2 * places + 20, 3
    filters = [
        Filter(0, 1, taps, 0, places, (Pooling(statistic),) * 2)
        for taps in (LEVEL, SLOPE)
        for statistic in Statistic
    ]
    shapelets = [Shapelet(0, 1, distance, bytes(range(9))) for distance in (1, 2)]
    _, (_, *head) = linear_model(20, classes, np.random.default_rng(0))
    sections = [*filter_sections(filters, 0), *shapelet_sections(shapelets), *head]
    spent = measure(engine_of(sections, window, classes=classes)).profile
    estimates = {
        "stefdi_shorten": cycles.shortening(window, 0) + cycles.shortening(window, 1),
        "stefdi_filters_run": cycles.halving(window)
        + sum(cycles.responding(f) + 2 * cycles.pooling(f.poolings[0][0], places) for f in filters),
        "stefdi_shapelets_run": sum(cycles.sliding(each, window) for each in shapelets),
        "stefdi_linear_run": 20 * cycles.linear_input(classes) + cycles.LINEAR_CLASS * classes,
    }
    for name, estimate in estimates.items():
        assert estimate / 2 < spent[name] <= estimate, name
