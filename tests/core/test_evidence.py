import numpy as np
import pytest
from stefdi.core._native import ffi, lib

import stefdi
from stefdi.core.engine import DARK, INVALID, UNKNOWN
from stefdi.core.loaded import loaded_of
from tests.core.test_stages import RELEASED_PANEL


@pytest.fixture
def confirm():
    """Feeds made-up results. A window is a diagnosis, or the bits by which classes trail."""
    panel = stefdi.load(RELEASED_PANEL)

    def run(*windows, weight=16):
        evidence, result = ffi.new("stefdi_evidence *"), ffi.new("stefdi_result *")
        lib.stefdi_evidence_reset(evidence)
        states = []
        for window in windows:
            lags = window if isinstance(window, dict) else {window: 0}
            scores = [-round(256 * lags.get(name, 99)) for name in panel.classes]
            result.scores[0:11], result.weight = scores, weight
            result.diagnosis = window if isinstance(window, int) else np.argmax(scores)
            assert lib.stefdi_evidence_update(evidence, loaded_of(panel).engine.handle, result) == 0
            states.append(loaded_of(panel).state_names[evidence.confirmed])
        return states

    return run


def test_three_clear_windows_confirm_and_two_do_not(confirm):
    assert confirm(*["N"] * 3, "A1", "A1", *["N"] * 6, *["B2"] * 3)[2:] == [*["N"] * 11, "B2"]


def test_hours_of_health_do_not_delay_a_fault(confirm):
    assert confirm(*["N"] * 20_000, *["A3"] * 3)[-2:] == ["N", "A3"]


@pytest.mark.parametrize("blind", [DARK, INVALID])
def test_a_state_lasts_through_windows_that_cannot_tell(confirm, blind):
    assert confirm(*["A2"] * 3, *[blind] * 50, "A2")[2:] == ["A2"] * 52


def test_unknown_is_confirmed_and_clears(confirm):
    states = confirm(*["N"] * 5, *[UNKNOWN] * 4, *["N"] * 8)
    assert (states[7], states[8], states[-1]) == ("N", "unknown", "N")


def test_two_alike_faults_are_settled_at_the_tenth_window(confirm):
    assert confirm(*[{"A1": 0, "C1": 0.3}] * 10)[-2:] == [None, "A1"]


def test_weak_windows_put_the_deadline_off(confirm):
    assert set(confirm(*[{"A1": 0, "C1": 0.3}] * 30, weight=2)) == {None}


def test_the_deadline_never_picks_a_fault_over_health(confirm):
    assert set(confirm(*[{"A1": 0, "N": 0.3}] * 50)) == {None}
