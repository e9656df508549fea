"""Files with something wrong or unclear in them."""

import gzip
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stefdi import StefdiError
from stefdi.telemetry.tables.table import ReadOptions
from stefdi.telemetry.window_reader import read_any


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("faults") / "f.csv"

    def run(content, channels=None, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        reader = read_any([path], 4, ReadOptions(**options), (channels, None))
        windows = reader.load()
        whole = windows.subset(windows.is_whole)
        found = dict(zip(whole.index.tolist(), whole.samples[:, 0].tolist(), strict=True))
        return found, windows.index.tolist(), " ".join(reader.notes)

    return run


def timed(times, values=None):
    rows = zip(times, range(len(times)) if values is None else values, strict=True)
    return "time,x\n" + "".join(f"{time},{value}\n" for time, value in rows)


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "-Infinity", "#N/A", "null", "-", "1e999"])
def test_a_missing_sample_spoils_its_window_and_shifts_nothing(read, cell):
    found, numbers, _ = read(timed(range(12), [*range(5), cell, *range(6, 12)]))
    assert (found, numbers) == ({0: [0, 1, 2, 3], 2: [8, 9, 10, 11]}, [0, 1, 2])


@given(st.sets(st.integers(6, 58), max_size=14))
def test_lost_rows_spoil_just_their_windows(read, lost):
    kept = [time for time in range(60) if time not in lost]
    found, numbers, notes = read(timed(kept, kept))
    spoilt = {time // 4 for time in lost}
    assert found == {n: list(range(4 * n, 4 * n + 4)) for n in range(15) if n not in spoilt}
    assert numbers == list(range(15)) and ("gaps" in notes) == bool(lost)


def test_a_long_gap_has_no_rows_but_keeps_the_numbers(read):
    _, numbers, notes = read(timed([*range(8), *range(4 * 10**9, 4 * 10**9 + 4)]))
    assert numbers == [0, 1, 10**9] and "999,999,998 windows" in notes


def test_two_values_for_one_time_spoil_the_window(read):
    found, _, notes = read(timed([0, 1, 2, 3, 3, 4, 5, 6, 7]))
    assert found == {1: [5, 6, 7, 8]} and "1 rows repeat" in notes


def test_a_stretch_at_another_rate_is_invalid(read):
    times = [*range(16), *(16 + 1.45 * np.arange(4))]
    assert list(read(timed(times))[0]) == [0, 1, 2, 3]


def test_a_short_tail_is_reported(read):
    assert "2 rows at the end of 1 runs" in read(timed(range(10)))[2]


def test_an_empty_line_in_one_column_is_skipped_with_a_word_or_kept_as_missing(read):
    text = "x\n0\n1\n\n3\n4\n5\n6\n7\n"
    found, _, notes = read(text)
    assert found == {0: [0, 1, 3, 4]} and "--keep-empty-rows" in notes
    assert read(text, keep_empty_rows=True)[0] == {1: [4, 5, 6, 7]}
    assert read(text.replace("\n\n", '\n""\n'))[0] == {1: [4, 5, 6, 7]}


def test_a_row_of_nans_is_not_an_empty_row(read):
    assert list(read("x,y\n" + "1,2\n" * 3 + "nan,nan\n" + "1,2\n" * 4)[0]) == [1]


def test_one_column_with_decimal_commas(read):
    assert read("x\n1,5\n2\n-3,25\n4,5\n")[0] == {0: [1.5, 2, -3.25, 4.5]}


def test_the_header_that_pandas_gives_nameless_columns_is_not_data(read):
    assert read("0,1\n" + "5.5,6.5\n" * 4)[0] == {0: [5.5] * 4}


def test_dates_that_could_be_either_way_say_how_they_were_read(read):
    text = timed([f"1/{day}/2026 {hour}:00" for day in (5, 6) for hour in (0, 6, 12, 18)])
    _, numbers, notes = read(text)
    assert numbers == [0, 1] and "read as mdy" in notes
    assert read(text, date_order="dmy")[1][-1] == 31


@pytest.mark.parametrize(
    ("content", "option", "first"),
    [
        ("1,5\n2,5\n3,5\n4,5\n", {"decimal": ","}, 1.5),
        ("1,5\n2,5\n3,5\n4,5\n", {"separator": ","}, 1),
        ("x;y\n" + "1,234;5\n" * 4, {"decimal": "."}, 1234),
        ("x;y\n" + "1.234;5\n" * 4, {"decimal": ","}, 1234),
        (timed([0] * 8), {"ignore_time": True}, 0),
    ],
)
def test_an_unclear_file_names_the_option_that_settles_it(read, content, option, first):
    with pytest.raises(StefdiError, match="--" + next(iter(option)).replace("_", "-")):
        read(content)
    assert read(content, **option)[0][0][0] == first


def pickled():
    buffer = io.BytesIO()
    np.savez(buffer, x=np.array([{}] * 4))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time,x\n", "no rows"),
        ("hello\nworld\n", "no rows of numbers"),
        (timed(range(3)), "as long as one window"),
        (timed(range(8), [0, 1, 2, 3, 4, "oops", 6, 7]), "data row 6: 'oops' in the column 'x'"),
        (timed(range(8)) + "8,1,5\n", "data row 9: 3 cells"),
        (timed([0, 1, 2, 3, 5, 4, 6, 7]), "data row 6: the time goes back"),
        (timed([0, 1, 2, "", 4, 5, 6, 7]), "data row 4: the time is missing"),
        (
            timed([f"2026-01-01T00:00:0{s}{'Z' * (s > 2)}" for s in range(8)]),
            "data row 4.*time zone",
        ),
        (timed([f"2026-01-01 00:00:0{s} XYZ" for s in range(8)]), "data row 1.*cannot be read"),
        ("run,Run,x\n" + "1,2,3\n" * 4, "2 columns called"),
        ("run,x\na,1\n,2\na,3\na,4\n", "data row 2: the run is missing"),
        ("x;y\n" + "1,5;2.5\n" * 4, "--decimal"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not text"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "encrypted, damaged or no Excel"),
        (b"PK\3\4 cut", "damaged"),
        (b"PAR1\x15 cut", "Cannot read"),
        (gzip.compress(timed(range(999)).encode())[:-30], "cut short"),
        (pickled(), "Python objects"),
        (b"1" * 9_000_000, "a line of over"),
        ("1," * 5000 + "1\n", "limit is 4096"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else value[:30],  # archives hold the time
)
def test_a_bad_file_names_its_cause(read, content, cause):
    with pytest.raises(StefdiError, match=cause):
        read(content)


def test_channels_by_pattern_and_a_wrong_name(read):
    text = "V_2,V_1,T_1\n" + "2,1,9\n" * 4
    assert read(text, ["v_*"])[0] == {0: [2] * 4}
    with pytest.raises(StefdiError, match=r"no column 'W' \(found: V_2, V_1, T_1\)"):
        read(text, ["W"])
