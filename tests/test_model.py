"""`Model`, as Python users call it."""

import gc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import stefdi
from tests.core.test_stages import RELEASED_PANEL

SUN = {"irradiance": 1200, "temperature": 28}


@pytest.fixture(scope="module")
def table():
    return stefdi.simulate_panel(faults=["A2"], runs=1, windows=12, onset=5, noise=0.3, **SUN)


@pytest.fixture(scope="module")
def windows(table):
    return table["power [W]"].to_numpy().reshape(-1, 500)


def test_a_frame_an_array_a_signal_and_a_file_agree(panel, table, windows, tmp_path):
    expected = panel.diagnose(table)
    assert list(expected.columns) == [
        "run",
        "window",
        "diagnosis",
        "confidence",
        "confirmed",
        "time",
        "channel",
        "reason",
        "score",
        "gain",
    ]
    assert expected.confirmed.tolist() == [None] * 2 + ["N"] * 5 + ["A2"] * 5
    table.to_csv(tmp_path / "t.csv", index=False)
    pd.testing.assert_frame_equal(panel.diagnose(tmp_path / "t.csv"), expected)
    for array in (windows, windows[:, None], windows.ravel(), windows.tolist()):
        pd.testing.assert_frame_equal(panel.diagnose(array, **SUN), expected)
    renamed = table[["power [W]"]].rename(columns={"power [W]": "P"})
    pd.testing.assert_frame_equal(panel.diagnose(renamed, columns={"power": "P"}, **SUN), expected)
    alone = [tuple(panel.diagnose_window(window, **SUN)) for window in windows]
    assert alone == list(zip(expected.diagnosis, expected.confidence, strict=True))


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


@pytest.mark.parametrize(
    "layout",
    [
        np.asfortranarray,
        read_only,
        unaligned,
        lambda array: array.astype(">f8"),
        lambda array: np.repeat(array, 2, axis=1)[:, ::2],
        lambda array: array[::-1, ::-1].copy()[::-1, ::-1],
    ],
)
def test_an_arrays_layout_changes_nothing(panel, windows, layout):
    laid = layout(windows)
    pd.testing.assert_frame_equal(panel.diagnose(laid, **SUN), panel.diagnose(windows, **SUN))
    assert panel.diagnose_window(laid[3], **SUN) == panel.diagnose_window(windows[3], **SUN)
    np.testing.assert_array_equal(stefdi.features(laid), stefdi.features(windows))


def test_a_model_outlives_the_buffer_it_came_from(panel, windows):
    owner = bytearray(bytes(panel))
    model = stefdi.Model(memoryview(owner))
    owner[:] = bytes(len(owner))
    del owner
    gc.collect()
    assert model.diagnose(windows, **SUN).equals(panel.diagnose(windows, **SUN))


def test_threads_can_share_a_model(panel, windows):
    expected = [panel.diagnose_window(window, **SUN) for window in windows] * 200
    with ThreadPoolExecutor(4) as pool:
        assert (
            list(pool.map(lambda w: panel.diagnose_window(w, **SUN), [*windows] * 200)) == expected
        )


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("panel", 1e6, "unknown over_range"),
        ("panel", -1e6, "unknown under_range"),
        ("panel-paper", 1e6, "unknown over_range"),
        (RELEASED_PANEL, np.nan, "invalid missing"),
        (RELEASED_PANEL, -np.inf, "invalid missing"),
    ],
)
def test_one_bad_sample_anywhere_is_seen(windows, name, value, expected):
    model = stefdi.load(name)
    spoilt = np.where(np.eye(500, dtype=bool), value, windows[0])
    # In the heat the time bins end early, and the samples after them must still be checked.
    conditions = {"irradiance": 900, "temperature": 75} if model.conditions else {}
    table = model.diagnose(spoilt, missing_timeout=0, **conditions)
    assert set(table.diagnosis + " " + table.reason) == {expected}


@pytest.mark.parametrize(
    ("irradiance", "temperature", "expected"),
    [
        (0, 28, "dark"),
        (-3, 28, "dark"),
        (60, 28, "dark"),
        (1200, 28, "A5"),
        (np.nan, 28, "invalid"),
        (1200, np.nan, "invalid"),
        (2500, 28, "unknown"),
        (1200, 140, "unknown"),
    ],
)
def test_no_power_is_judged_by_its_conditions(panel, irradiance, temperature, expected):
    found = panel.diagnose_window(np.zeros(500), irradiance=irradiance, temperature=temperature)
    assert found.diagnosis == expected
    assert (found.confidence > 0) == (expected == "A5")


def test_masked_samples_are_missing(panel, windows):
    masked = np.ma.masked_array(windows, np.arange(windows.size).reshape(windows.shape) // 100 == 7)
    assert panel.diagnose(masked, **SUN).diagnosis[:3].tolist() == ["N", "invalid", "N"]


def test_a_short_tail_is_a_warning(panel, table, windows):
    with pytest.warns(UserWarning, match="tail"):
        assert len(panel.diagnose(table[:-1])) == 11
    with pytest.warns(UserWarning, match="499 samples"):
        panel.diagnose(windows.ravel()[:-1], **SUN)
    with warnings.catch_warnings(action="error"):
        panel.diagnose(table)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda model: model.diagnose(np.zeros((2, 400)), **SUN), "cases x 1 x 500"),
        (lambda model: model.diagnose(np.zeros((2, 500))), "irradiance=, temperature="),
        (
            lambda model: model.diagnose(np.zeros((2, 500)), irradiance=[1, 2, 3], temperature=1),
            "each window",
        ),
        (
            lambda model: model.diagnose(np.zeros((2, 500)), target="vax", **SUN),
            "one of host, r3000",
        ),
        (lambda model: model.diagnose(np.zeros((2, 500), complex), **SUN), "real numbers"),
        (lambda model: model.diagnose(pd.DataFrame()), "no rows"),
        (lambda model: model.diagnose_window(np.zeros(499), **SUN), r"not \(499,\)"),
        (lambda model: model.diagnose_window(np.zeros(500), irradiance=1, heat=2), "temperature="),
        (lambda model: stefdi.load("pannel"), "shipped models are: array, panel"),
    ],
)
def test_a_wrong_call_names_its_cause(panel, call, cause):
    with pytest.raises(stefdi.StefdiError, match=cause):
        call(panel)


def test_every_public_name_loads():
    assert all(callable(getattr(stefdi, name)) for name in stefdi.__all__)
