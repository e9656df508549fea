"""The numeric helpers, and stages at the ends of their ranges."""

import struct
from fractions import Fraction

import numpy as np
import pytest

from stefdi.core import modelfile
from stefdi.core.engine import MAX_COUNT, MID_COUNT, MISSING, OVER_RANGE, UNDER_RANGE
from stefdi.core.sections import Kind, Section
from tests.flight.toy import LIGHT, toy
from tests.proofs.conditions.core import (
    NULL,
    diagnosed,
    ffi,
    lib,
    opened,
    rebuilt,
    sample,
)


@pytest.mark.parametrize("count", [1, 2, 16, 17, 128])
def test_the_median_is_numpys_lower_one(count):
    values = np.random.default_rng(count).integers(0, MAX_COUNT + 1, count).tolist()
    expected = np.quantile(values, 0.5, method="lower")
    assert lib.stefdi_median(values, count) == expected


def test_a_score_is_a_ratio_within_its_bounds():
    pairs = (1, 2), (3, 2), (1 << 30, 1)
    assert [lib.stefdi_score(*each) for each in pairs] == [256, 384, 65535]


@pytest.mark.parametrize("gain", [Fraction(1, 2), Fraction(-3, 8), Fraction(60_000)])
def test_an_adcs_count_is_pythons_rounding_of_its_line(gain):
    widest = 1 << 20
    adc = ffi.new("stefdi_adc *", [int(gain * 2**47), MID_COUNT << 32, -widest, widest])
    for code in (*range(-9, 10), -widest, widest, -(2**31), 2**31 - 1):
        count = round(MID_COUNT + code * gain)
        expected = UNDER_RANGE if count < 0 else OVER_RANGE if count > MAX_COUNT else count
        assert lib.stefdi_adc_count(adc, code) == expected
    assert lib.stefdi_adc_count(NULL, 0) == MISSING


def test_pronys_coefficients_saturate_and_a_zero_stays_zero():
    features = ffi.new("stefdi_ste_prony *")
    status = lib.stefdi_prony_features([0, 0, 0, 2**12, 2**31], 5, 0, features)
    assert status == lib.STEFDI_SINGULAR
    assert (features.p1, features.p2) == (-(2**30), 0)


@pytest.mark.parametrize(("level", "diagnosis"), [(100, "DARK"), (101, "UNKNOWN")])
def test_a_screen_sees_power_in_the_dark(level, diagnosis):
    stages = modelfile.stages_of(bytes(toy()))
    stages.insert(1, Section(Kind.SCREEN, struct.pack(">HhH", 2, MID_COUNT, 100)))
    model, counts = rebuilt(toy(), stages), [MID_COUNT + level] * 8
    assert diagnosed(model, counts, [MID_COUNT])[0].diagnosis == getattr(lib, f"STEFDI_{diagnosis}")
    assert diagnosed(model, [*counts[1:], MISSING], [LIGHT])[0].diagnosis == 0


@pytest.mark.parametrize(("level", "diagnosis"), [(0, "DARK"), (8000, "UNKNOWN")])
def test_so_does_a_profile(level, diagnosis):
    model = sample("panel")
    heat = modelfile.typical_conditions(bytes(model))[1]
    result, _ = diagnosed(model, [MID_COUNT + level] * 500, [MID_COUNT + 20, heat])
    assert result.diagnosis == getattr(lib, f"STEFDI_{diagnosis}")


def test_a_distance_too_large_for_a_word_is_not_taken_for_a_small_one():
    """Four misses of 2^15 make 2^32."""
    far, near = struct.pack(">B4h", 1, *[-32768] * 4), struct.pack(">B4h", 1, *[10] * 4)
    header = struct.pack(">BII", 4, 1 << 24, 1 << 24) + struct.pack(">HhB", 1, 0, 4) * 4
    conditions, points, _, calibration = modelfile.stages_of(bytes(toy()))
    head = Section(Kind.PROTOTYPES, header + far + near + far + far + near)
    model = rebuilt(toy(), [conditions, points, head, calibration])
    assert diagnosed(model, [MID_COUNT] * 8, [LIGHT])[0].diagnosis == 2


def test_a_fault_that_cannot_be_isolated_does_not_displace_a_confirmed_one():
    model, result = opened(toy()), ffi.new("stefdi_result *")
    result.diagnosis, result.weight, result.scores[0] = 1, 16, -32767
    for before, after in ((0, 1), (2, 2), (lib.STEFDI_NONE, 1)):
        evidence = ffi.new("stefdi_evidence *", {"confirmed": before})
        for _ in range(20):
            assert lib.stefdi_evidence_update(evidence, model, result) == lib.STEFDI_OK
        assert evidence.confirmed == after
