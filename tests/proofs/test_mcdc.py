import re

import pytest

from tools.verify import mcdc

pytestmark = pytest.mark.verify
ADC_TEST = (
    "tests/proofs/conditions/test_numbers.py::test_an_adcs_count_is_pythons_rounding_of_its_line"
)


def test_every_condition_is_covered_or_has_a_reason_until_a_test_is_withheld():
    """Both halves are one test, so that two workers never each make the measurement."""
    measurement, reasons = mcdc.measure(ADC_TEST), mcdc.read_reasons()
    assert mcdc.complaints(measurement.coverage(), reasons) == []

    # No other test gives the ADC's conversion a product that would overflow.
    found = mcdc.complaints(measurement.coverage([mcdc.MAIN]), reasons)
    gap = r"not covered: numeric/adc\.c:\d+ in stefdi_adc_count: coarse > MAX_COARSE"
    assert any(re.fullmatch(gap, each) for each in found), found
    assert all(each.startswith("not covered: numeric/") for each in found), found


def test_a_gap_is_a_complaint_and_so_is_a_reason_for_what_is_covered():
    gap, shown, excused = (mcdc.Condition("a.c", "f", text) for text in "xyz")
    covered = {(gap, 1, 1): False, (shown, 2, 1): True, (excused, 3, 1): False}
    assert mcdc.complaints(covered, {shown: "why", excused: "why"}) == [
        "not covered: a.c:1 in f: x",
        "stale reason: a.c in f: y",
    ]
