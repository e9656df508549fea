"""Each integer stage against its floating-point meaning."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

import stefdi
from stefdi.core import modelfile
from stefdi.core.engine import MID_COUNT, Engine, Input, to_counts
from stefdi.core.loaded import loaded_of
from stefdi.core.stages import (
    Calibration,
    ConditionRule,
    Layer,
    ProfileStage,
    Scaler,
    conditions_section,
    network_section,
)
from tools.bench import numpy_peer

# The panel as a profile and a network, with one CUSUM for each class.
RELEASED_PANEL = Path(__file__).parents[1] / "formats" / "v1-panel.stef"


def engine_of(stages, window=4, conditions=0, classes=1):
    description = modelfile.Description(
        "test", window, (Input("x"),), (Input("c"),) * conditions, tuple(range(classes))
    )
    return Engine(modelfile.pack(modelfile.core_sections(description, stages)))


def test_the_profile_agrees_with_numpy():
    panel = stefdi.load(RELEASED_PANEL)
    windows = numpy_peer.peer_windows(30, 0)
    conditions = np.random.default_rng(0).uniform([600, -20], [1400, 75], windows.conditions.shape)
    expected = numpy_peer.default_features(windows.power.astype(float), conditions)
    found = loaded_of(panel).run(windows.power[:, None], conditions, with_features=True).features
    watts = found[:, 9:39] * 2.0 ** loaded_of(panel).description.channels[0].exponent
    assert np.abs(watts - expected[:, 3:33]).mean() < 0.1
    np.testing.assert_allclose(watts, expected[:, 3:33], atol=1.5)


@given(st.integers(12, 400), st.integers(0, 2**32))
def test_bins_and_level_add_up_for_any_window(window, seed):
    samples = np.random.default_rng(seed).integers(0, 32768, (1, 1, window)).astype(np.int16)
    stage = ProfileStage(0, 3, 1)
    outputs = engine_of([stage.section()], window).run(
        samples, np.empty((1, 0)), with_features=True
    )
    named = dict(zip(stage.feature_names, outputs.features[0], strict=True))
    covered = samples[0, 0, : window // 4 * 4].astype(float) - MID_COUNT
    bins = [named[f"bin_{index}"] for index in range(3)]
    assert np.mean(bins) == pytest.approx(covered.mean(), rel=3e-3, abs=8)
    assert named["level"] == pytest.approx(
        (samples - MID_COUNT).sum() / len(covered), rel=3e-3, abs=2
    )
    assert (named["lowest"], named["highest"]) == (min(bins), max(bins))


@pytest.mark.parametrize("widths", [(5, 4), (5, 8, 4), (8, 6, 10, 4)])
def test_the_network_and_its_confidence_agree_with_numpy(widths):
    rng = np.random.default_rng(len(widths))
    count = widths[0]
    scaler = Scaler(np.arange(count), rng.integers(-900, 900, count), rng.integers(2, 6, count))
    layers = [
        Layer(
            rng.integers(-128, 128, shape) * (rng.random(shape) < 0.7),
            rng.integers(-9999, 9999, shape[1]),
            7,
        )
        for shape in pairwise(widths)
    ]
    stages = [
        conditions_section([ConditionRule(False)] * count),
        network_section(scaler, layers),
        Calibration(log_sharpness=16 * 1024).section(),
    ]
    inputs = rng.integers(-3000, 3000, (500, count))
    outputs = engine_of(stages, 4, count, 4).run(np.zeros((500, 1, 4)), inputs + MID_COUNT)

    values = (inputs - scaler.centre) * 2.0 ** (scaler.shift - 4)
    for layer in layers[:-1]:
        values = np.maximum(values @ layer.weights + layer.bias, 0) / 2**layer.shift
    bits = (values @ layers[-1].weights + layers[-1].bias) / 2**16
    np.testing.assert_allclose(
        outputs.scores / 256, bits - bits.max(axis=1, keepdims=True), atol=0.03
    )
    np.testing.assert_allclose(outputs.confidence, softmax(bits * np.log(2), 1).max(1), atol=0.012)
    assert 0.3 < outputs.confidence.mean() < 0.99


def test_counts_round_to_the_nearest_and_mark_what_does_not_fit():
    values = np.array(
        [[[100, 100.124, 100.126, np.nan, np.inf, -np.inf, 4196, 4195.8, -3996, -1e300]]]
    )
    counts = to_counts(values, [Input("x", "", -2, 400)])
    assert counts.ravel().tolist() == [16384, 16384, 16385, -1, -1, -1, -3, 32767, 0, -2]
