"""The C reader of plain lines gives the bits that Python and Arrow give, or gives way to them."""

import io
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from stefdi.core.plain_rows import plain_rows
from stefdi.errors import StefdiError
from stefdi.telemetry.formats import delimited, encoding
from stefdi.telemetry.tables.table import Notes, ReadOptions, Text, Wanted

ODD_CELLS = [
    *["", "NaN", "nan", "NAN", "nano", "-nan", "-", "+1", " 1", "1 ", "1.", ".5", "1..2", "1,5"],
    *["1e", "1e+", "1.e2", "1e400", "1e-400", "0e999", "inf", "0x10", "1_0", '"1"', "\n", "é"],
    *["1e18446744073709551617", "18446744073709551616", "-0", "-0.0", "007", "#N/A"],
]


def numbers_in(cells):
    found = plain_rows("".join(f"{cell}\n" for cell in cells).encode(), ",", ".", 1, [0], [])
    return None if found is None else found.numbers[0]


@pytest.mark.parametrize("form", ["{!r}", "{:.3f}", "{:.6g}", "{:.9E}", "{:.18e}", "{:.0f}"])
def test_each_number_is_the_nearest_double(form):
    random = np.random.default_rng(0)
    values = random.uniform(1, 10, 20_000) * 10.0 ** random.integers(-8, 12, 20_000)
    cells = list(map(form.format, (values * random.choice([-1, 1], len(values))).tolist()))
    assert numbers_in(cells).tobytes() == np.array(list(map(float, cells))).tobytes()


def test_digits_at_and_beside_a_tie_round_as_pythons_do():
    random, cells = np.random.default_rng(1), []
    for value in (2.0 ** random.uniform(-20, 63, 5000)).tolist():
        tie = Decimal(value) + Decimal(float(np.spacing(value))) / 2
        digits, exponent = f"{tie:.18e}".replace(".", "").split("e")
        cells += [f"{int(digits) + step}e{int(exponent) - 18}" for step in (-1, 0, 1)]
    assert numbers_in(cells).tolist() == list(map(float, cells))


@pytest.mark.parametrize(
    "block", [b"", b"1,2", b"1,2\n3\n", b"1,2,3\n", b"1,2\n\n3,4\n", b"\n" * 9]
)
def test_lines_of_another_shape_are_refused(block):
    assert plain_rows(block, ",", ".", 2, [0], [1]) is None


def read(text, wanted):
    """Each chunk's columns in a form that can be compared, or the error."""

    def plain(column):
        if isinstance(column, Text):
            return column.codes.tolist(), list(column.values)
        return column.to_pylist() if isinstance(column, pa.Array) else repr(column.tolist())

    notes = Notes()
    try:
        ((_, table),) = delimited.FORMAT.read(io.BytesIO(text.encode()), "t", ReadOptions(), notes)
        return [{at: plain(own) for at, own in each.items()} for each in table.read(wanted)], [
            *notes
        ]
    except StefdiError as error:
        return str(error)


@pytest.mark.parametrize(("separator", "decimal"), [",.", ";,", "\t.", " .", "|."])
def test_a_table_reads_the_same_without_it(monkeypatch, separator, decimal):
    random, wanted, taken = np.random.default_rng(2), Wanted([4, 1], [3], [0]), []
    for module in (encoding, delimited):
        monkeypatch.setattr(module, "BLOCK_BYTES", 500)

    def watched(*arguments):
        found = plain_rows(*arguments)
        taken.append(found is not None)
        return found

    for cell in ODD_CELLS:
        rows = [
            [f"2031-03-20T00:00:{at:02}", f"{at / 8}", "7", "ab"[at % 2], f"{-at / 4:e}"]
            for at in range(36)
        ]
        rows[random.integers(14, 30)][random.choice([1, 1, 4, 4, 0, 2, 3])] = cell
        lines = map(separator.join, [["time", "volts", "spare", "run", "amps"], *rows])
        text = "".join(f"{line}\n" for line in lines).replace(".", decimal)
        monkeypatch.setattr(delimited, "plain_rows", watched)
        found = read(text, wanted)
        monkeypatch.setattr(delimited, "plain_rows", lambda *_: None)
        assert found == read(text, wanted), cell
    assert 0.5 < np.mean(taken) < 1
