import numpy as np
import pytest

from stefdi import StePronyClassifier
from stefdi.core.loaded import loaded_of
from tests.reference import ac_model, levels, waves
from tools.data.panel_windows import PAPER_DOMAIN, draw_points, draw_windows


def unknown_share(model, X):
    return (model.diagnose(X).diagnosis == "unknown").mean()


@pytest.fixture(scope="module")
def two_modes():
    return StePronyClassifier().fit(levels([1.3, 5], 150, 0)[0]).model_


def test_healthy_data_alone_gives_an_anomaly_detector(two_modes):
    assert two_modes.classes == ("healthy",)
    assert unknown_share(two_modes, levels([1.3, 5], 500, 1)[0]) <= 0.02
    assert two_modes.diagnose(levels([3], 5, 1)[0]).confirmed.iloc[-1] == "unknown"


@pytest.mark.parametrize("level", [0, 2, 3.2, 4.4, 5.6])
def test_between_and_beyond_the_modes_is_unknown(two_modes, level):
    assert unknown_share(two_modes, levels([level], 100, 1)[0]) == 1


def test_a_sensor_stuck_at_a_usual_value_is_unknown(two_modes):
    assert unknown_share(two_modes, np.full((1, 48), 5.0)) == 1


@pytest.mark.parametrize("channel", range(3))
@pytest.mark.parametrize("gain", [0, 0.4, 1.8])
def test_one_odd_channel_is_enough(channel, gain):
    X = waves([[1, 1, 1]], 50, 2)[0]
    assert unknown_share(ac_model(), X) <= 0.02
    X[:, channel] *= gain
    assert unknown_share(ac_model(), X) == 1


@pytest.mark.slow
def test_classes_left_out_of_the_panel_are_unknown():
    rng, left_out = np.random.default_rng(0), ["A2", "B2", "C2"]
    training = draw_windows(draw_points(PAPER_DOMAIN, 400, rng), (0, 0.3), 1, rng)
    examples = training.examples(True, False).subset(~np.isin(training.truth, left_out))
    model = StePronyClassifier()._fit_examples(examples).model_
    tested = draw_windows(draw_points(PAPER_DOMAIN, 200, rng), 0.05, 1, rng)
    is_unknown = tested.named(loaded_of(model)) == "unknown"
    assert all(is_unknown[tested.truth == label].mean() > 0.95 for label in left_out)
    assert is_unknown[~np.isin(tested.truth, left_out)].mean() <= 0.001
