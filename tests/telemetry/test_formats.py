"""Binary formats, written by libraries other than those that read them; and every limit."""

import gzip
import io
import sys
import tarfile
import zipfile

import h5py
import hdf5storage
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import xlwt
from pyarrow import parquet
from scipy.io import savemat

from stefdi import StefdiError
from stefdi.telemetry import sources
from stefdi.telemetry.formats import arrays, sheets
from stefdi.telemetry.reshaping import blocks
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.tables.table import Notes, ReadOptions
from tests.telemetry.bench_data import AMPS, ROWS, START, VOLTS, Read, lines

TIME = np.arange(ROWS) * 0.01


def logged(values, label="", time=TIME):
    return {"time": time, "signals": {"values": values, "dimensions": 1, "label": label}}


SIGNALS = np.array([(VOLTS, "<v>"), (AMPS, "a")], [("values", object), ("label", object)])
VARIABLES = {
    "unlabelled structures": ({"v": logged(VOLTS), "a": logged(AMPS)}, "v", "a"),
    "a bus": ({"out": logged(np.c_[VOLTS, AMPS])}, "out_1", "out_2"),
    "a scope": ({"scope": {"time": TIME, "signals": SIGNALS}}, "v", "a"),
    "equal fields": ({"t": TIME, "bat": {"x": VOLTS}, "sun": {"x": AMPS}}, "bat_x", "sun_x"),
    "own clocks": ({"v": logged(VOLTS), "a": logged(AMPS, time=TIME + 0.002)}, "v", "a"),
    "to file": ({"ans": np.array([TIME, VOLTS, AMPS])}, "ans_1", "ans_2"),
    "a stated rate": ({"v": VOLTS, "a": AMPS, "Fs": 100.0, "gains": np.ones(3)}, "v", "a"),
    "described": (
        {"rec": {"X": {"Data": TIME, "Unit": "s"}, "Y": {"Data": VOLTS, "Name": "v", "Unit": "V"}}},
        "v [V]",
    ),
}


@pytest.mark.parametrize("version", ["7", "7.3"])
@pytest.mark.parametrize("name", VARIABLES)
def test_matlab(tmp_path, name, version):
    variables, *headers = VARIABLES[name]
    path = tmp_path / "f.mat"
    if version == "7":
        savemat(path, variables, do_compression=True)
    else:
        hdf5storage.savemat(str(path), variables, store_python_metadata=False)
    Read(None, path).assert_is(0.01, *headers)


def test_matlab_s_objects_are_named_as_the_cause(tmp_path):
    hdf5storage.savemat(str(tmp_path / "f.mat"), {"tout": TIME, "logsout": np.arange(6)})
    with h5py.File(tmp_path / "f.mat", "a") as file:
        file["logsout"].attrs["MATLAB_object_decode"] = 3
    with pytest.raises(StefdiError, match="Structure With Time"):
        Read(None, tmp_path / "f.mat")


def hdf5(path, groups=("",)):
    with h5py.File(path, "w") as file:
        file.attrs["sample_rate"] = 100
        for group in groups:
            file.create_dataset(f"{group}/v", data=VOLTS, compression="gzip").attrs["units"] = "V"
            file[f"{group}/a"] = AMPS.astype(">f4")
    return path


def tdms(path):
    rate = {"wf_increment": 0.01}
    with nptdms.TdmsWriter(path) as writer:
        for half in (slice(48), slice(48, None)):
            writer.write_segment(
                [
                    nptdms.ChannelObject("log", "v", VOLTS[half], rate | {"unit_string": "V"}),
                    nptdms.ChannelObject("log", "a", AMPS[half], rate),
                ]
            )
    return path


def xls(path):
    book = xlwt.Workbook()
    sheet, dated = book.add_sheet("log"), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm:ss")
    for row, cells in enumerate([["Bench 4"], ["when", "v", "a"], ["", "V", ""]]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    for n in range(ROWS):
        sheet.write(n + 3, 0, (START + pd.Timedelta(seconds=n)).to_pydatetime(), dated)
        sheet.write(n + 3, 1, VOLTS[n])
        sheet.write(n + 3, 2, AMPS[n])
    sheet.write(ROWS + 4, 0, "Mean")
    book.save(str(path))
    return path


WRITERS = {"h5py": hdf5, "nptdms": tdms, "xlrd": xls}


@pytest.mark.parametrize("library", WRITERS)
def test_a_format_of_the_extra(tmp_path, monkeypatch, library):
    path = WRITERS[library](tmp_path / "f")
    period = 1 if library == "xlrd" else 0.01
    Read(None, path).assert_is(period, "v [V]", "a")
    Read(tmp_path, gzip.compress(path.read_bytes())).assert_is(period, "v [V]", "a")
    with monkeypatch.context() as patch, pytest.raises(StefdiError, match=r"over 100 .*Save it"):
        patch.setattr(arrays, "MAX_VALUES", 100)
        patch.setattr(sheets, "MAX_CELLS", 100)
        Read(None, path)
    with pytest.raises(StefdiError):
        Read(tmp_path, path.read_bytes()[:150])
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(StefdiError, match=rf"needs {library}.*pip install"):
        Read(None, path)


def test_groups_are_runs_or_channels_by_their_names(tmp_path):
    assert Read(None, hdf5(tmp_path / "f", ["run 2", "run 10"])).reader.runs == ["run 2", "run 10"]
    path = hdf5(tmp_path / "g", ["bat", "sun"])
    assert list(Read(None, path).channels) == ["bat_a", "bat_v [V]", "sun_a", "sun_v [V]"]
    Read(None, path, sheet="sun").assert_is(0.01, "v [V]", "a")


def test_hdf5_reads_no_other_file_and_no_vast_dataset(tmp_path):
    path = hdf5(tmp_path / "f")
    with h5py.File(path, "a") as file:
        file["other"] = h5py.ExternalLink(hdf5(tmp_path / "g"), "v")
    found = Read(None, path)
    assert len(found.channels) == 2 and "left out the links other" in found.notes
    with h5py.File(path, "a") as file:
        file.create_dataset("vast", (10**12,), float, chunks=(1000,))
    with pytest.raises(StefdiError, match="over 250,000,000 values"):
        Read(None, path)


def test_a_packed_mat_file_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    savemat(tmp_path / "f.mat", {"s": {"x": np.zeros(5000)}}, do_compression=True)
    monkeypatch.setattr(arrays, "MAX_VALUES", 4000)
    with pytest.raises(StefdiError, match="over 4,000 values"):
        Read(None, tmp_path / "f.mat")


@pytest.mark.parametrize("line", ["\n", ",,\n"])
@pytest.mark.parametrize("keep", [False, True])
def test_endless_empty_lines_are_refused_in_the_first_block(tmp_path, line, keep):
    start = gzip.compress(("time,v,a\n" + lines("{t},{v},{a}") + line * 4_000_000).encode(), 1)
    with pytest.raises(StefdiError, match="over 1,000,000 lines that are empty"):
        Read(
            tmp_path,
            start + gzip.compress(line.encode() * 9_000_000, 1) + b"never read",
            keep_empty_rows=keep,
        )


def test_the_limit_on_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "FREELY_UNPACKED_BYTES", 1000)
    flat, buffer = b"v\n" + b"0\n" * 200_000, io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", flat)
    for content in (gzip.compress(flat), gzip.compress(gzip.compress(flat)), buffer.getvalue()):
        with pytest.raises(StefdiError, match="over 250 times its size"):
            Read(tmp_path, content)
    Read(tmp_path, gzip.compress(("v\n" + lines("{v}") * 3).encode()))


def test_the_limit_on_resampling(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "MAX_ARRANGED_VALUES", 1000)
    with pytest.raises(StefdiError, match="limit is 1,000 values"):
        Read(tmp_path, "time,v\n" + lines("{t},{v}"), resample=0.1)


@pytest.mark.parametrize("kind", [pa.int64(), pa.uint64(), pa.dictionary(pa.int8(), pa.int64())])
def test_long_ids_stay_exact_beside_a_null(tmp_path, kind):
    ids = [None] * 8 + [1234567890123456780 + n // 8 for n in range(88)]
    labels = (
        pa.array(ids).dictionary_encode() if pa.types.is_dictionary(kind) else pa.array(ids, kind)
    )
    parquet.write_table(pa.table({"label": labels, "v": VOLTS}), tmp_path / "f")
    assert list(Read(None, tmp_path / "f").reader.labels) == [str(each) for each in ids[8::8]]


def test_nothing_in_a_folder_is_dropped_without_a_note(tmp_path):
    (tmp_path / "a.csv").write_text("v\n" + lines("{v}"))
    (tmp_path / "b.csv").write_text("v,extra\n" + lines("{v},{a}"))
    for name in ("c.log", "_d.csv", ".DS_Store"):
        (tmp_path / name).write_text("v\n" + lines("{v}"))
    notes = Read(None, tmp_path).notes
    assert "skipped 2 files" in notes and "_d.csv, c.log" in notes
    assert "first table does not have: extra." in notes


@pytest.mark.parametrize("kind", ["xls", "xlsx"])
def test_a_stray_cell_in_a_sheet_s_far_corner_is_left_out(tmp_path, kind):
    cells = {(0, 0): "v", **{(n + 1, 0): VOLTS[n] for n in range(ROWS)}}
    book = xlwt.Workbook() if kind == "xls" else openpyxl.Workbook()
    if kind == "xls":
        sheet = book.add_sheet("log")
        for (row, column), value in (cells | {(65_535, 255): 1}).items():
            sheet.write(row, column, value)
    else:
        for (row, column), value in (cells | {(1_048_575, 16_383): 1}).items():
            book.active.cell(row + 1, column + 1, value)
    book.save(str(tmp_path / "f"))
    found = Read(None, tmp_path / "f")
    found.assert_is(None, "v")
    assert "left out the stray cells" in found.notes


def test_a_loop_of_links_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("v\n" + lines("{v}"))
    (tmp_path / "loop.csv").symlink_to("loop.csv")
    with pytest.raises(StefdiError, match=r"loop\.csv: its symbolic links form a loop"):
        Read(None, tmp_path / "loop.csv")
    assert "round a loop: loop.csv" in Read(None, tmp_path).notes


def test_a_tar_archive_is_not_taken_for_hdf5_behind_a_user_block(tmp_path):
    with tarfile.open(tmp_path / "t", "w", format=tarfile.GNU_FORMAT) as archive:
        archive.add(hdf5(tmp_path / "f"), "f.h5")
    with pytest.raises(StefdiError, match="a tar archive"):
        Read(None, tmp_path / "t")


def test_a_short_table_far_down_an_empty_sheet_is_no_stray(tmp_path):
    book = openpyxl.Workbook()
    for row, value in enumerate(["v", *VOLTS[:5]], 1200):
        book.active.cell(row, 1, value)
    book.save(str(tmp_path / "f"))
    [source] = open_sources([tmp_path / "f"], ReadOptions(), Notes())
    np.testing.assert_allclose(source.table.sample(0), VOLTS[:5])


def test_a_hundred_datasets_give_no_warning_from_pandas(tmp_path, recwarn):
    with h5py.File(tmp_path / "f", "w") as file:
        file.update({"time": np.arange(ROWS), **{f"v{n}": VOLTS + n for n in range(105)}})
    assert len(Read(None, tmp_path / "f").channels) == 105 and not recwarn.list
