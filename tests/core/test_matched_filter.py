"""The matched filter and the screen, against numpy and on bad bytes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stefdi.core._native import ffi, lib

from stefdi.core import modelfile
from stefdi.core.engine import INVALID, MID_COUNT, MISSING, OVER_RANGE, REASONS, UNKNOWN, Engine
from stefdi.core.loaded import loaded_of, open_model
from stefdi.core.matched_stage import MEASURED
from stefdi.core.sections import Kind, Section
from stefdi.methods.common.screen import bridged
from tests.reference import AC_CLASSES, ac_model, waves
from tools.data.panel_windows import PANEL

MODEL = open_model("panel")
ENGINE = MODEL.engine
BODY = dict(modelfile.unpack(bytes(MODEL)))[Kind.MATCHED_FILTER]
NOISE, SHAPES = 2 + MEASURED.index("noise"), 2 + len(MEASURED)
TAPS_AT = 28 + 2 * 10
SHAPES_AT = TAPS_AT + 4 * BODY[2]
MODES_AT = len(BODY) - 6 * BODY[5]


def sweeps(count, noise=0.05, fault=0, temperature=28, seed=0):
    clean = PANEL.power(PANEL.faults[fault], 1150, temperature)
    power = np.random.default_rng(seed).normal(clean, noise * PANEL.peak_power, (count, 1, 500))
    return MODEL.counts(power, np.tile([1150.0, temperature], (count, 1)))


def features(samples, conditions):
    return ENGINE.run(samples, conditions, with_features=True).features


@pytest.mark.parametrize("temperature", [-20, 28, 75])
def test_a_correlation_is_the_curves_norm_and_the_noise_is_its_sigma(temperature):
    quiet, noisy = (features(*sweeps(400, n, temperature=temperature)) for n in (0, 0.3))
    sigma = noisy[:, SHAPES].std()
    assert noisy[:, NOISE].mean() == pytest.approx(sigma, rel=0.12)
    # A matched filter's signal-to-noise ratio is the curve's norm over the samples' sigma.
    norm = np.linalg.norm(PANEL.power(PANEL.faults[0], 1150, temperature))
    assert quiet[0, SHAPES] / sigma == pytest.approx(norm / (0.3 * PANEL.peak_power), rel=0.1)


@given(st.integers(0, 2**32), st.booleans())
def test_samples_at_an_odd_halfword_give_the_same_bits(seed, has_spike):
    samples, conditions = sweeps(2, 0.3, seed % len(PANEL.faults), seed=seed)
    samples[:, 0, seed % 500] += 3000 * has_spike
    moved = np.empty(samples.size + 1, np.int16)[1:].reshape(samples.shape)
    moved[:] = samples
    assert moved.ctypes.data % 4 == 2
    np.testing.assert_array_equal(features(moved, conditions), features(samples, conditions))


@given(st.integers(0, 2**32), st.integers(1, 62))
def test_a_lost_sample_is_held_at_the_one_before(seed, lost):
    samples, conditions = sweeps(1, 0, seed % 5)
    values = samples.astype(float)
    values[0, 0, 1 + np.random.default_rng(seed).choice(499, lost, replace=False)] = np.nan
    found = features(np.nan_to_num(values, nan=MISSING).astype(np.int16), conditions)
    held = features(bridged(values).astype(np.int16), conditions)
    # The noise that is read differs, and with it what counts as a spike.
    np.testing.assert_allclose(found[:, SHAPES:], held[:, SHAPES:], atol=12)


@pytest.mark.parametrize("place", [0, 12, 19, 150, 400, 499])
@pytest.mark.parametrize("size", [-3200, 3200])
def test_a_spike_is_taken_out(place, size):
    samples, conditions = sweeps(1, 0.01)
    clean = features(samples, conditions)
    samples[0, 0, place] += size
    np.testing.assert_allclose(
        features(samples, conditions)[:, SHAPES:], clean[:, SHAPES:], atol=15
    )


@pytest.mark.parametrize(
    ("places", "count", "expected"),
    [
        (slice(0, 496, 8), MISSING, (10, "none")),
        (slice(0, 500, 8), MISSING, (INVALID, "missing")),
        (slice(425, 487), MISSING, (INVALID, "missing")),
        (3, OVER_RANGE, (UNKNOWN, "over_range")),
        (300, OVER_RANGE, (UNKNOWN, "over_range")),
        (300, -9, (INVALID, "missing")),
        (slice(None), 32767, (UNKNOWN, "novelty")),
        (slice(None), 0, (UNKNOWN, "novelty")),
    ],
)
def test_what_is_bridged_and_what_is_not(places, count, expected):
    samples, conditions = sweeps(1, 0.01)
    samples[0, 0, places] = count
    outputs = ENGINE.run(samples, conditions)
    assert (outputs.diagnosis[0], REASONS[outputs.reason[0]]) == expected


def test_a_novel_fault_with_scattered_losses_is_still_unknown():
    samples, conditions = sweeps(1, 0.01)
    samples[0, 0] = np.where(np.arange(500) % 20 == 4, MISSING, MID_COUNT + 240)
    assert ENGINE.run(samples, conditions).diagnosis[0] == UNKNOWN


def status_with(body, sections=None):
    sections = sections or modelfile.unpack(modelfile.flight_copy(bytes(MODEL)))
    data = modelfile.pack(
        Section(kind, body if kind == Kind.MATCHED_FILTER else own) for kind, own in sections
    )
    return lib.stefdi_model_open(ffi.new("stefdi_model *"), data, len(data)), data


@pytest.mark.parametrize(
    ("at", "value"),
    [
        (0, 2),
        (1, 13),
        (1, 255),
        (2, 0),
        (3, 32),
        (4, 0),
        (5, 0),
        (TAPS_AT + 2, 25),
        (TAPS_AT + 3, 1),
        (TAPS_AT + 7, 2),
        (TAPS_AT + 7, 1),
        (SHAPES_AT - 1, 0),
        (SHAPES_AT, 1),
        (SHAPES_AT, 2),
        (SHAPES_AT + 1, 25),
        (SHAPES_AT + 1, 3),
        (SHAPES_AT + 2, 9),
        (MODES_AT + 3, BODY[4]),
        (MODES_AT + 4, 0),
        (MODES_AT + 10, 10),
        (MODES_AT + 10, 11),
    ],
)
def test_an_impossible_size_or_index_is_refused(at, value):
    assert status_with(BODY[:at] + bytes([value]) + BODY[at + 1 :])[0] == lib.STEFDI_MALFORMED


def test_the_filter_comes_whole_after_the_conditions_and_last():
    inputs, classes, conditions, own, *_ = modelfile.unpack(bytes(MODEL))
    screen = Section(Kind.SCREEN, bytes(6))
    assert status_with(BODY[:27])[0] == lib.STEFDI_MALFORMED
    for stages in ([own], [conditions, screen, own], [conditions, own, screen]):
        assert status_with(BODY, [inputs, classes, *stages])[0] == lib.STEFDI_MALFORMED


@given(st.integers(0, 2**32))
def test_any_filter_that_opens_gives_a_diagnosis_for_any_counts(seed):
    rng, body = np.random.default_rng(seed), bytearray(BODY)
    for at in rng.integers(6, TAPS_AT + 2, 6):
        body[at] = rng.integers(256)
    status, data = status_with(bytes(body))
    assert status == lib.STEFDI_OK
    samples, conditions = sweeps(24, 3 * rng.random(), seed=seed)
    conditions[12:] = rng.integers(-3, 32768, (12, 2))
    period, module = np.divmod(np.arange(24), 3)
    for periods in (None, np.c_[0 * period, period]):
        outputs = Engine(data).run(samples, conditions, module, periods=periods)
        assert set(outputs.diagnosis) <= {*range(11), 252, 253, 254}
        assert outputs.confidence.max() <= 1


def test_a_new_model_of_any_kind_bridges_an_eighth_of_its_samples():
    model, (X, _) = loaded_of(ac_model()), waves(AC_CLASSES, 4, 5)
    X[:, 1, 1:120:8] = np.nan
    found, held = (
        model.run(each, np.empty((len(X), 0)), with_features=True) for each in (X, bridged(X))
    )
    np.testing.assert_array_equal(found.features, held.features)
    X[:, 1, 2] = np.nan
    outputs = model.run(X, np.empty((len(X), 0)))
    assert set(outputs.diagnosis) == {INVALID} and set(outputs.channel) == {1}
