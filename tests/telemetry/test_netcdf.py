"""netCDF and the CF conventions, in files that the netCDF library and h5py write."""

import gzip
import io
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest

from stefdi import StefdiError
from stefdi.telemetry import sources
from stefdi.telemetry.formats import cf_values, netcdf
from stefdi.telemetry.tables.table import Notes, ReadOptions
from tests.telemetry.bench_data import AMPS, ROWS, VOLTS, Read
from tests.telemetry.dated import first_stamps

KINDS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
BOTH = pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
SINCE = "seconds since 2026-03-14 09:00:00"
STEPS = np.arange(ROWS, dtype=float)
COUNTS = np.rint(VOLTS * 1000).astype("i2")
NAN = np.nan


def add(group, name, dimensions, values, **attributes):
    """The values are stored as they are given."""
    values = np.asarray(values)
    for dimension, size in zip(dimensions.split(), values.shape, strict=True):
        if dimension not in {**group.dimensions, **getattr(group.parent, "dimensions", {})}:
            group.createDimension(dimension, size)
    kind = str if values.dtype.kind == "U" else values.dtype
    filler = attributes.pop("_FillValue", None)
    variable = group.createVariable(name, kind, dimensions.split(), fill_value=filler)
    variable.setncatts(attributes)
    variable.set_auto_maskandscale(False)
    variable[tuple(map(slice, values.shape))] = values


def written(folder, kind="NETCDF4", time=STEPS, **of_time):
    with netCDF4.Dataset(folder / "f", "w", format=kind) as file:
        file.comment = ""
        file.createDimension("epoch_hk", None)
        add(file, "v", "epoch_hk", COUNTS, units="V", scale_factor=1e-3, comment="")
        add(file, "epoch_hk", "epoch_hk", time, **{"units": SINCE, **of_time})
        add(file, "a", "epoch_hk", AMPS)
    return folder / "f"


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_read_plain_packed_and_piped(tmp_path, monkeypatch, kind):
    content, archive = written(tmp_path, kind).read_bytes(), io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        packed.writestr("day.nc", content)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    monkeypatch.setattr(cf_values, "BLOCK_VALUES", 40)
    for each in (content, gzip.compress(content), archive.getvalue(), Path("-")):
        found = Read(tmp_path, each)
        found.assert_is(1, "v [V]", "a")
        assert first_stamps(found) == ["2026-03-14T09:00:00Z"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_file_is_refused(tmp_path, kind):
    content = written(tmp_path, kind).read_bytes()
    for size in (20, 150, len(content) // 2, len(content) - 8):
        with pytest.raises(StefdiError, match="cut short or damaged"):
            Read(tmp_path, content[:size])


@pytest.mark.parametrize(
    ("units", "calendar", "time", "first"),
    [
        ("seconds since 2000-01-01 12:00:00", "", 7.6e8 + 60 * STEPS, "2024-01-31T19:06:40Z"),
        ("days since 1900-1-1", "gregorian", 45_000 + STEPS / 1440, "2023-03-17T00:00:00Z"),
        ("hours since 1-1-1 00:00:0.0", "", 17_067_072 + STEPS / 60, "1948-01-01T00:00:00Z"),
        ("Minutes since 2026/03/14 09 -6:00", "", STEPS.astype("i4"), "2026-03-14T15:00:00Z"),
        ("ns since 2026-03-14T09:00:00Z", "", np.arange(ROWS) * 60 * 10**9, "2026-03-14T09:00:00Z"),
        ("days since 2024-01-01", "noleap", 59 + STEPS / 1440, "2024-03-01T00:00:00Z"),
        ("minutes since 2026-03-14 12:00 CET", "", STEPS, "2026-03-14T11:00:00Z"),
        ("minutes since 14 March 2026 6:00 PM", "", STEPS, "2026-03-14T18:00:00Z"),
        ("minutes since 2026-03-14_09:00:00", "", STEPS, "2026-03-14T09:00:00Z"),
        ("minutes since 2026-03-01", "julian", STEPS, "2026-03-14T00:00:00Z"),
    ],
)
def test_the_epoch_and_the_calendar_give_dates(tmp_path, units, calendar, time, first):
    found = Read(None, written(tmp_path, time=time, units=units, calendar=calendar))
    found.assert_is(60, "v [V]", "a")
    assert first_stamps(found) == [first] and "varies" not in found.notes


@pytest.mark.parametrize(
    ("epoch", "calendar"),
    [
        ("2026-02-30", "360_day"),
        *(
            (epoch, "")
            for epoch in ("launch", "2026-01-01 12:00 IST", "1-1-1", "01/02/2026", "1 May")
        ),
    ],
)
def test_an_epoch_that_is_no_real_date_gives_seconds_and_a_note(tmp_path, epoch, calendar):
    found = Read(None, written(tmp_path, units=f"minutes since {epoch}", calendar=calendar))
    found.assert_is(60, "v [V]", "a")
    assert first_stamps(found) == [0] and "gives no real dates" in found.notes


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4", "plain"])
@pytest.mark.parametrize(
    ("code", "stored", "attributes", "expected"),
    [
        ("i2", [5, 6], {"scale_factor": 0.5, "add_offset": 1.0}, [3.5, 4]),
        ("i2", [30_000, 2], {"scale_factor": np.int16(2)}, [60_000, 4]),
        ("i2", [5, 6], {"scale_factor": "0.5"}, [2.5, 3]),
        ("i2", [5, -7, -32767], {"_FillValue": np.int16(-7)}, [5, NAN, -32767]),
        ("i2", [5, 6, 7], {"missing_value": np.int16([6, 7])}, [5, NAN, NAN]),
        ("f4", [5, -88.8], {"missing_value": -88.8}, [5, NAN]),
        ("f4", [5, 7.1, -1], {"valid_min": 0, "valid_max": 7.05}, [5, NAN, NAN]),
        ("i2", [5, 11], {"valid_range": np.int16([0, 10]), "scale_factor": 2.0}, [10, NAN]),
        ("i2", [500, 1100], {"valid_range": [0.0, 10.0], "scale_factor": 0.01}, [5, NAN]),
        ("i1", [127, -128, -127], {"_Unsigned": "true"}, [127, 128, 129]),
        ("i2", [-2, -1], {"_Unsigned": "true", "_FillValue": np.int16(-1)}, [65_534, NAN]),
        ("i2", [-7, -5], {"_Unsigned": "true", "valid_range": np.int16([0, -6])}, [65_529, NAN]),
        ("i2", [-7, -5], {"_Unsigned": "TRUE", "valid_max": np.int32(65_530)}, [65_529, NAN]),
        ("i2", [5, 70, -1], {"valid_range": [0.0, 99.0], "add_offset": -50.0}, [-45, 20, NAN]),
        ("i1", [-2, -1], {"_Unsigned": "true", "scale_factor": 2.0}, [508, 510]),
        ("i2", [32767, -32767, -32760], {"_Unsigned": "true"}, [32_767, 32_769, 32_776]),
    ],
)
def test_stored_values_are_decoded(tmp_path, kind, code, stored, attributes, expected):
    values = np.resize(np.array(stored, code), ROWS)
    if kind == "plain":
        with h5py.File(tmp_path / "f", "w") as file:
            file.create_dataset("v", data=values, dtype=f">{code}").attrs.update(attributes)
    else:
        with netCDF4.Dataset(tmp_path / "f", "w", format=kind) as file:
            add(file, "v", "obs", values, **attributes)
    found = Read(None, tmp_path / "f", missing=()).channels
    assert list(found) == ["v"]
    np.testing.assert_allclose(found["v"], np.resize(expected, ROWS), rtol=1e-6)


@pytest.mark.parametrize(
    ("counts", "attributes"),
    [
        (np.uint16([65_530, 65_535]), {}),
        (np.uint16([65_530, 65_535]), {"scale_factor": 1.0}),
        (np.int16([5, -32767]), {"scale_factor": 1.0}),
        (np.int16([5, -32767]), {"_Unsigned": "true"}),
    ],
)
def test_a_default_filler_is_a_reading_only_in_plain_hdf5(tmp_path, counts, attributes):
    counts = np.resize(counts, ROWS)
    with h5py.File(tmp_path / "f", "w") as file:
        file.create_dataset("v", data=counts).attrs.update(attributes)
    with netCDF4.Dataset(tmp_path / "g", "w") as file:
        add(file, "v", "obs", counts, **attributes)
    plain, found = (Read(None, tmp_path / name, missing=()) for name in "fg")
    expected = counts.view("u2") if "_Unsigned" in attributes else counts
    np.testing.assert_array_equal(plain.channels["v"], expected)
    np.testing.assert_array_equal(found.channels["v"], np.resize([counts[0], NAN], ROWS))
    assert "48 values at netCDF's default filler" in found.notes


def test_readings_outside_the_valid_range_are_counted(tmp_path):
    with netCDF4.Dataset(tmp_path / "f", "w") as file:
        volts = np.resize([28, 28.1, 12, -9.0], ROWS)
        add(file, "v", "obs", volts, valid_min=22.0, _FillValue=-9.0)
    assert "'v' has 24 values outside the valid range" in Read(None, tmp_path / "f").notes


def test_only_one_thread_at_a_time_is_in_the_library(tmp_path, monkeypatch):
    content, dataset, held = written(tmp_path, KINDS[0]).read_bytes(), netCDF4.Dataset, []

    def opened(*given, **named):
        held.append(cf_values.LIBRARY_LOCK.locked())
        return dataset(*given, **named)

    def headers(_):
        return netcdf.FORMAT.read(io.BytesIO(content), "f", ReadOptions(), Notes())[0][1].headers

    monkeypatch.setattr(netCDF4, "Dataset", opened)
    expected = headers(0)
    assert held == [True] * 4
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(headers, range(12))) == [expected] * 12


@pytest.mark.parametrize("dates", [np.where(STEPS % 4, NAN, STEPS), STEPS // 50])
def test_a_date_that_is_seldom_new_is_not_the_clock(tmp_path, dates):
    with netCDF4.Dataset(tmp_path / "f", "w") as file:
        add(file, "last_fix", "obs", dates, units=SINCE)
        add(file, "elapsed", "obs", STEPS, units="s")
        add(file, "v", "obs", VOLTS)
    Read(None, tmp_path / "f").assert_is(1, "v")


@pytest.mark.parametrize("name", ["channel", "channel_names"])
def test_a_matrix_s_columns_keep_the_names_that_stored_models_know(tmp_path, name):
    with netCDF4.Dataset(tmp_path / "f", "w") as file:
        add(file, "time", "time", STEPS, units="s")
        add(file, name, "channel", ["c1", "c2"])
        for each in ("voltage", "current"):
            add(file, each, "time channel", np.c_[VOLTS, AMPS])
    mark = "c" * (name == "channel_names")
    expected = [f"{each}_{mark}{number}" for each in ("current", "voltage") for number in (1, 2)]
    assert list(Read(None, tmp_path / "f").channels) == expected


@BOTH
def test_rows_that_were_never_written_are_missing(tmp_path, kind):
    with netCDF4.Dataset(written(tmp_path, kind), "a") as file:
        add(file, "b", "epoch_hk", AMPS[:40])
        file["a"][ROWS : ROWS + 3] = 1
    found = Read(None, tmp_path / "f")
    np.testing.assert_allclose(found.channels["b"], np.r_[AMPS[:40], [NAN] * 56])
    np.testing.assert_allclose(found.channels["a"], AMPS)


@BOTH
@pytest.mark.parametrize("dimensions", ["time channel", "channel time"])
def test_a_matrix_takes_its_labels_and_units_from_its_other_dimension(tmp_path, kind, dimensions):
    matrix = np.c_[VOLTS, AMPS] if dimensions[0] == "t" else np.array([VOLTS, AMPS])
    with netCDF4.Dataset(tmp_path / "f", "w", format=kind) as file:
        add(file, "time", "time", STEPS, units=SINCE, bounds="time_bounds")
        add(file, "time_bounds", "time edge", np.c_[STEPS, STEPS + 1])
        add(file, "readings", dimensions, matrix)
        add(file, "gain", "channel", [1.0, 2.0])
        add(file, "mass", "", 4.0)
        for name, texts in (("channel", ["bus", "a"]), ("channel_units", ["volts", "A"])):
            if kind == "NETCDF4":
                add(file, name, "channel", texts)
            else:
                add(file, name, "channel letter", np.array(texts, "S8")[:, None].view("S1"))
    found = Read(None, tmp_path / "f")
    found.assert_is(1, "readings_1 [V]", "readings_2 [A]")
    assert "readings_1 is bus, readings_2 is a" in found.notes
    assert "v [V]" in Read(None, tmp_path / "f", columns={"v": "bus"}).channels
    assert "left out gain" in found.notes and "single values mass" in found.notes


@BOTH
@pytest.mark.parametrize(
    "clocks",
    [
        [(STEPS, SINCE), (STEPS * 1000, "ms since 2026-03-14 09:00:08")],
        [(STEPS, "s"), (STEPS * 1000 + 8000, "ms")],
    ],
)
def test_each_variable_is_on_the_time_of_its_own_dimension(tmp_path, kind, clocks):
    with netCDF4.Dataset(tmp_path / "f", "w", format=kind) as file:
        for name, (values, units) in zip(("fast", "late"), clocks, strict=True):
            add(file, name, name, values, units=units)
        add(file, "a", "late", AMPS)
        add(file, "v", "fast", VOLTS)
    found = Read(None, tmp_path / "f").channels
    assert list(found) == ["a", "v"]
    np.testing.assert_allclose(found["v"], np.r_[VOLTS, [NAN] * 8])
    np.testing.assert_allclose(found["a"], np.r_[[NAN] * 8, AMPS])


def test_groups_share_a_time_or_follow_each_other(tmp_path):
    with netCDF4.Dataset(tmp_path / "f", "w") as file:
        add(file, "time", "time", STEPS, units=SINCE)
        add(file.createGroup("bat"), "x", "time", VOLTS)
        add(file.createGroup("sun"), "x", "time", AMPS)
    Read(None, tmp_path / "f").assert_is(1, "bat_x", "sun_x")
    assert first_stamps(Read(None, tmp_path / "f", sheet="sun")) == ["2026-03-14T09:00:00Z"]
    with netCDF4.Dataset(tmp_path / "g", "w") as file:
        for name, start in (("evening", 30_000), ("morning", 0)):
            add(file.createGroup(name), "time", "obs", STEPS + start, units=SINCE)
            add(file[name], "v", "obs", VOLTS)
    found = Read(None, tmp_path / "g")
    assert found.reader.runs == ["morning", "evening"] and list(found.channels) == ["v"]


def test_vast_declared_sizes_are_refused_before_any_is_read(tmp_path):
    with netCDF4.Dataset(tmp_path / "g", "w") as file:
        file.createDimension("obs", 10**8)
        for name in "abc":
            file.createVariable(name, "f8", ("obs",), chunksizes=(1000,))
    content = bytearray(written(tmp_path, "NETCDF3_CLASSIC").read_bytes())
    content[4:8] = (2**31 - 1).to_bytes(4)  # the number of records
    for each, cause in ((tmp_path / "g", "over 250,000,000 values"), (bytes(content), "cut short")):
        with pytest.raises(StefdiError, match=cause):
            Read(tmp_path, each)


def test_no_library_is_given_the_file_s_name(tmp_path, monkeypatch):
    path, names = written(tmp_path, "NETCDF3_CLASSIC").rename(tmp_path / "f#mode=zarr"), set()
    dataset = netCDF4.Dataset
    monkeypatch.setattr(
        netCDF4, "Dataset", lambda name, *a, **k: names.add(name) or dataset(name, *a, **k)
    )
    Read(None, path).assert_is(1, "v [V]", "a")
    assert names == {"telemetry"}


@pytest.mark.parametrize("size", [512, 1024, 1 << 14, 1 << 17])
def test_hdf5_is_found_behind_a_user_block(tmp_path, monkeypatch, size):
    monkeypatch.setattr(sources, "READ_AHEAD_BYTES", 1 << 14)
    with h5py.File(tmp_path / "f", "w", userblock_size=size) as file:
        file.update({"time": STEPS, "v": VOLTS})
    text = (b"time,other\n" + b"1,2\n" * 4096)[: min(size, 1 << 14)]
    content = text + (tmp_path / "f").read_bytes()[len(text) :]
    for each in (content, gzip.compress(content)):
        Read(tmp_path, each).assert_is(1, "v")


@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_header_with_any_word_damaged_does_not_crash(tmp_path, kind):
    content, refused = written(tmp_path, kind).read_bytes(), 0
    for at in range(4, content.index(COUNTS[:1].byteswap().tobytes()), 4):
        damaged = io.BytesIO(content[:at] + b"\x80" + content[at + 1 :])
        try:
            netcdf.FORMAT.read(damaged, "f", ReadOptions(), Notes())
        except StefdiError:
            refused += 1
    assert refused > 40


@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_file_that_is_mostly_header_is_read(tmp_path, kind):
    for size in range(0, 9000, 700):
        with netCDF4.Dataset(tmp_path / "f", "w", format=kind) as file:
            file.history = "x" * size
            add(file, "v", "obs", VOLTS[:8], units="V")
        np.testing.assert_array_equal(Read(None, tmp_path / "f").channels["v [V]"], VOLTS[:8])


def test_a_vector_that_no_dimension_ties_to_the_time_goes_by_its_length(tmp_path):
    with h5py.File(tmp_path / "f", "w") as file:
        file.update({"x": STEPS, "v": VOLTS, "a": AMPS})
        file["x"].attrs["units"] = "s"
        file["x"].make_scale()
        file["v"].dims[0].attach_scale(file["x"])
    Read(None, tmp_path / "f").assert_is(1, "v", "a")
    with netCDF4.Dataset(tmp_path / "g", "w") as file:
        add(file, "time", "time", STEPS, units=SINCE)
        add(file, "v", "obs", VOLTS)
    Read(None, tmp_path / "g").assert_is(1, "v")
    with netCDF4.Dataset(tmp_path / "g", "a") as file:
        add(file, "bus", "time", VOLTS)
    Read(None, tmp_path / "g").assert_is(1, "bus")


def test_hdf5_that_needs_another_file_or_a_plugin_is_refused(tmp_path):
    VOLTS.tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "f", "w") as file:
        file.create_dataset("v", (ROWS,), float, external=[(tmp_path / "raw", 0, VOLTS.nbytes)])
    with h5py.File(tmp_path / "g", "w") as file:
        file.create_dataset("v", (ROWS,), float, compression=32_099, allow_unknown_filter=True)
    for name, cause in (("f", "stored in another file"), ("g", "compressed with 32099")):
        with pytest.raises(StefdiError, match=cause):
            Read(None, tmp_path / name)
