import pytest

from tools.verify import mcdc

pytestmark = pytest.mark.verify


def test_every_condition_is_covered_or_has_a_reason_and_no_reason_is_stale():
    assert mcdc.complaints(mcdc.measure(), mcdc.read_reasons()) == []


def test_a_gap_is_a_complaint_and_so_is_a_reason_for_what_is_covered():
    gap, shown, excused = (mcdc.Condition("a.c", "f", text) for text in "xyz")
    covered = {(gap, 1, 1): False, (shown, 2, 1): True, (excused, 3, 1): False}
    assert mcdc.complaints(covered, {shown: "why", excused: "why"}) == [
        "not covered: a.c:1 in f: x",
        "stale reason: a.c in f: y",
    ]
