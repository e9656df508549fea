import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stefdi.core._native import ffi, lib

import stefdi
from stefdi.core.features import prony_roots
from tests import reference

TIME = np.arange(500)


def assert_agrees(windows, segments):
    found = stefdi.features(windows, segments)
    expected = np.array([reference.ste_prony(window, segments) for window in windows])
    np.testing.assert_allclose(found[:, :2], expected[:, :2], atol=5e-3, rtol=0)
    np.testing.assert_allclose(found[:, 2:], expected[:, 2:], rtol=5e-3)


@pytest.mark.parametrize("segments", [8, 50, 60, 100])
@pytest.mark.parametrize("noise", [0, 0.1, 0.5])
def test_sweeps_agree_with_float64(segments, noise):
    table = stefdi.simulate_panel(runs=3, windows=1, noise=noise)
    windows = table["power [W]"].to_numpy().reshape(-1, 500)
    assert_agrees(windows[np.abs(windows).max(axis=1) > 0], segments)


@given(st.floats(0.001, 0.02), st.floats(0.02, 0.25), st.floats(0, 6), st.integers(-7, 6))
def test_damped_oscillations_agree_with_float64(decay, frequency, phase, decades):
    assert_agrees([10.0**decades * np.exp(-decay * TIME) * np.sin(frequency * TIME + phase)], 50)


@pytest.mark.parametrize(("level", "ripple"), [(1, 0.3), (28, 0.01), (100, 0.001), (-100, 0.0003)])
def test_noisy_constants_agree_with_float64(level, ripple):
    assert_agrees(np.random.default_rng(1).normal(level, ripple, (50, 500)), 50)


def core_features(counts, segments):
    energy, exponent = ffi.new("uint32_t[]", 2 * segments), ffi.new("int32_t *")
    four = ffi.new("stefdi_ste_prony *")
    assert lib.stefdi_segment_energy(list(counts), len(counts), 0, segments, energy, exponent) == 0
    status = lib.stefdi_prony_features(energy, segments, exponent[0], four)
    scaled = (each.mantissa * 2.0**each.exponent for each in (four.variance, four.total_energy))
    return status, np.array([four.p1 / 65536, four.p2 / 65536, *scaled])


@pytest.mark.parametrize("largest", [1, 3, 20])
def test_a_few_counts_keep_their_precision(largest):
    counts = np.random.default_rng(largest).integers(0, largest + 1, 500).tolist()
    np.testing.assert_allclose(core_features(counts, 50)[1], reference.ste_prony(counts, 50), 2e-4)


@pytest.mark.parametrize("segments", [4, 50, 1024])
def test_full_scale_in_the_largest_window_does_not_overflow(segments):
    counts = np.random.default_rng(2).choice([-32768, 32767, -32768, 9000], 8192).tolist()
    status, found = core_features(counts, segments)
    assert status == lib.STEFDI_OK
    np.testing.assert_allclose(found, reference.ste_prony(counts, segments), 1e-3)


@pytest.mark.parametrize(
    ("counts", "fit"),
    [
        ([0] * 40, (0, 0)),
        ([-32768] * 40, (-0.5, -0.5)),
        (np.repeat(2 ** np.arange(10), 4).tolist(), (-64 / 17, -16 / 17)),
    ],
    ids=["zero", "constant", "one exponential"],
)
def test_a_singular_window_has_a_status_and_the_shortest_fit(counts, fit):
    status, found = core_features(counts, 10)
    assert status == lib.STEFDI_SINGULAR
    np.testing.assert_allclose(found[:2], fit, atol=2e-4)
    np.testing.assert_allclose(found[2:], reference.ste_prony(counts, 10)[2:], 1e-5)


@pytest.mark.parametrize(("count", "segments"), [(10, 2), (10, 11), (8193, 50), (4096, 1025)])
def test_the_core_refuses_sizes_out_of_range_and_writes_nothing(count, segments):
    energy, exponent = ffi.new("uint32_t[4096]"), ffi.new("int32_t *", 77)
    status = lib.stefdi_segment_energy([5] * count, count, 0, segments, energy, exponent)
    assert (status, exponent[0], any(energy)) == (lib.STEFDI_BAD_ARGUMENT, 77, False)


def test_a_missing_sample_spoils_only_its_window():
    windows = np.random.default_rng(3).normal(5, 1, (3, 2, 100))
    windows[1, 0, 7] = np.inf
    assert np.isnan(stefdi.features(windows)).all(axis=2).tolist() == [[0, 0], [1, 0], [0, 0]]


@pytest.mark.parametrize(
    ("windows", "segments", "cause"),
    [(np.ones(3), None, "4 to 8192"), (np.ones(9), 10, "3 to 9"), ([["a"] * 9], 3, "real numbers")],
)
def test_bad_arguments_name_their_cause(windows, segments, cause):
    with pytest.raises(stefdi.StefdiError, match=cause):
        stefdi.features(windows, segments)


def test_roots_agree_with_numpy():
    for p1, p2 in [(-1.8, 0.9), (-0.5, -0.5)]:
        found = prony_roots(np.array(p1), np.array(p2))
        np.testing.assert_allclose(np.sort_complex(found), np.sort_complex(np.roots([1, p1, p2])))
