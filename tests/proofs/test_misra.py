import pytest

from tools.verify import misra

pytestmark = pytest.mark.verify


def test_every_finding_has_a_deviation_and_every_deviation_a_finding():
    assert misra.complaints(misra.findings(), misra.read_deviations()) == []


def test_a_new_kind_of_finding_is_a_complaint_and_so_is_a_stale_deviation(tmp_path):
    (tmp_path / "f.c").write_text(
        "static int f(int x)\n{\n    return (x == 0) ? 1 : f(x - 1);\n}\n"
    )
    complaints = misra.complaints(misra.findings(tmp_path), misra.read_deviations())
    assert {"rule 17.2: f.c:3", "stale deviation: rule 18.4"} <= set(complaints)
