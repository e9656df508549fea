import numpy as np
import pytest
from sklearn.metrics import accuracy_score, confusion_matrix, f1_score

import stefdi
from stefdi.core.loaded import loaded_of
from stefdi.inference.diagnosis import diagnose_reader
from stefdi.inference.reading import reader_for
from stefdi.report.scores import calibration, calibration_error, score
from stefdi.telemetry.tables.table import ReadOptions


def scored(model, table):
    return score(
        diagnose_reader(loaded_of(model), reader_for(loaded_of(model), table, ReadOptions()))
    )


def test_accuracy_f1_and_confusion_agree_with_scikit_learn(panel):
    table = stefdi.simulate_panel(runs=4, noise=0.5)
    truth, said = table.label[::500].tolist(), panel.diagnose(table).diagnosis.tolist()
    scores, labels = scored(panel, table), list(panel.classes)
    assert 0.8 < scores.summary["accuracy"] == round(accuracy_score(truth, said), 5) < 0.95
    assert scores.summary["macro_f1"] == round(
        f1_score(truth, said, labels=labels, average="macro"), 5
    )
    assert (
        scores.confusion[labels].to_numpy() == confusion_matrix(truth, said, labels=labels)
    ).all()


def test_delays_and_false_alarms_on_a_known_story(panel):
    table = stefdi.simulate_panel(faults=["A3"], runs=2, windows=14, onset=4, clear=9, noise=0.01)
    summary = scored(panel, table).summary
    assert summary["false_alarms"] == 0
    assert summary["time_to_confirm"] == {
        "stretches": 6,
        "never_confirmed": 0,
        "median_windows": 3,
        "longest_windows": 3,
        "median_seconds": 1.5,
    }
    assert scored(panel, table.assign(label="N")).summary["false_alarms"] == 2


def test_dark_windows_are_not_scored_and_unknown_is_right_for_a_strange_label(panel):
    table = stefdi.simulate_panel(faults=["N"], runs=1, orbit=50, noise=0.01)
    summary = scored(panel, table).summary
    assert (summary["accuracy"], summary["scored_windows"] + summary["dark_windows"]) == (1, 100)
    assert scored(panel, table.assign(label="stuck", **{"power [W]": 30})).summary["accuracy"] == 1
    night = table.assign(**{"irradiance [W/m²]": 0, "power [W]": 0})
    assert scored(panel, night).summary["accuracy"] is None


def test_calibration_error_by_hand():
    bins = calibration(np.array([0.95, 0.95, 0.55, 0.55]), np.array([True, True, False, False]))
    assert calibration_error(bins) == pytest.approx((0.05 + 0.55) / 2)
