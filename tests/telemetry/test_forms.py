"""One table, saved in many ways, must give the same windows."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from stefdi.telemetry.columns.by_name import Signals
from stefdi.telemetry.formats import encoding, frames
from stefdi.telemetry.sources import open_sources
from stefdi.telemetry.tables.headers import Header
from stefdi.telemetry.tables.table import Notes, ReadOptions
from stefdi.telemetry.window_reader import WindowReader

POWER, HEAT = "power [W]", "temperature [°C]"
SIGNALS = Signals([Header("power", "W")], [Header("temperature", "°C")])
CLEAN = pd.DataFrame(
    {
        "run": np.repeat(["été", "b, c"], 24),
        "time": np.tile(np.arange(24) * 0.5, 2),
        POWER: np.random.default_rng(0).normal(900, 700, 48).round(2),
        HEAT: np.repeat([20.5, -7.25], 24),
        "label": np.repeat(["NA", "007"], 24),
    }
)
CSV = CLEAN.to_csv(index=False)
STAMPS = pd.Timestamp("2026-03-31 23:59:55") + pd.to_timedelta(CLEAN.time, "s")


def read(path, **options):
    notes, options = Notes(), ReadOptions(**options)
    sources = open_sources([path], options, notes)
    reader = WindowReader(sources, 8, options, notes, signals=SIGNALS, period=0.5)
    return reader.load(), reader


def assert_clean(path, names=True, **options):
    windows, reader = read(path, **options)
    np.testing.assert_allclose(windows.samples.ravel(), CLEAN[POWER], rtol=1e-12)
    np.testing.assert_allclose(windows.conditions.ravel(), CLEAN[HEAT][::8], rtol=1e-9)
    if names:
        assert windows.index.tolist() == [0, 1, 2] * 2
        assert np.array(reader.runs)[windows.run].tolist() == CLEAN.run[::8].tolist()
        assert np.array(list(reader.labels))[windows.label].tolist() == CLEAN.label[::8].tolist()


def csv(frame=CLEAN, **options):
    return frame.to_csv(**{"index": False, **options})


def with_column(old, new, values):
    return csv(CLEAN.assign(**{old: values}).rename(columns={old: new}))


def with_times(layout):
    return with_column("time", "Time Stamp", STAMPS.dt.strftime(layout))


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


ARRAYS = {
    name: np.array(CLEAN[header].tolist())
    for name, header in zip(["run", "time", "power", "temperature", "label"], CLEAN, strict=True)
}
FORMS = {
    "clean": CSV,
    "tabs": csv(sep="\t"),
    "semicolons": csv(sep=";"),
    "bars": csv(sep="|"),
    "spaces": csv(sep=" "),
    "decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "all quoted": csv(quoting=1),
    "thousands": csv(float_format="{:,.2f}".format),
    "exponents": csv(float_format="%.8E"),
    "unicode minus": CSV.replace("-", "−"),
    "padding": csv(sep="|").replace("|", " | "),
    "trailing separator": CSV.replace("\n", ",\n"),
    "no last line end": CSV.rstrip(),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "titles": "Bench 4; panel A\nSample rate,2\n\n" + CSV,
    "padded title": "Bench 4,,,,\n,,,,\n" + CSV,
    "excel's hint": "sep=;\n" + csv(sep=";"),
    "comment header": "# " + CSV,
    "units row": "run,time,power,temperature,label\n,s,W,°C,\n" + CSV.split("\n", 1)[1],
    "empty rows": CSV.replace("007\n", "007\n\n", 3).replace("NA\n", "NA\n,,,,\n", 2) + "\n \n",
    "index": csv(index=True),
    "capitals": csv(CLEAN.rename(columns=str.upper)),
    "spacing": csv(CLEAN.rename(columns={POWER: " Power(W) ", HEAT: "Temperature  ( ℃ )"})),
    "order": csv(CLEAN.iloc[:, ::-1]),
    "interleaved runs": csv(CLEAN.sort_values("time", kind="stable")),
    "each row twice": csv(CLEAN.loc[CLEAN.index.repeat(2)]),
    "other columns": csv(CLEAN.assign(note="fine", spare=np.nan, volts=3)),
    "mW": with_column(POWER, "power (mW)", CLEAN[POWER] * 1000),
    "kW": with_column(POWER, "power_kW", CLEAN[POWER] / 1000),
    "K": with_column(HEAT, "temperature [K]", CLEAN[HEAT] + 273.15),
    "F": with_column(HEAT, "temperature [°F]", CLEAN[HEAT] * 1.8 + 32),
    "mV and mA": csv(
        CLEAN.drop(columns=POWER).assign(
            **{"Voltage [mV]": 4000, "Current [mA]": CLEAN[POWER] * 250}
        )
    ),
    "sparse condition": with_column(HEAT, HEAT, CLEAN[HEAT].where(CLEAN.index % 8 == 0)),
    "milliseconds": with_column("time", "t [ms]", CLEAN.time * 1000),
    "epoch": with_column("time", "time", CLEAN.time + 1.8e9),
    "jitter": with_column(
        "time", "time", CLEAN.time + np.random.default_rng(1).uniform(0, 0.05, 48)
    ),
    "iso": with_times("%Y-%m-%dT%H:%M:%S.%f"),
    "zulu": with_times("%Y-%m-%d %H:%M:%S.%fZ"),
    "mixed offsets": with_column(
        "time",
        "time",
        [
            str(stamp.tz_localize("UTC").tz_convert(f"Etc/GMT{i % 3 - 1:+d}"))
            for i, stamp in enumerate(STAMPS)
        ],
    ),
    "day first": with_times("%d.%m.%Y %H:%M:%S,%f"),
    "month first": with_times("%m/%d/%Y %I:%M:%S.%f %p"),
    "month's name": with_times("%d-%b-%Y %H:%M:%S.%f UTC"),
    "day of year": with_times("%Y-%jT%H:%M:%S.%f"),
    "time of day": with_column(
        "time", "time", (STAMPS + pd.Timedelta(hours=3)).dt.strftime("%H:%M:%S.%f")
    ),
    "date and time": csv(CLEAN.assign(date=STAMPS.dt.date, time=STAMPS.dt.strftime("%H:%M:%S.%f"))),
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "zip": zipped({"export/a.csv": CSV, "__MACOSX/._a.csv": "x", "README.txt": "hello"}),
    "parquet": written(CLEAN.to_parquet),
    "parquet with an index": written(
        CLEAN.assign(time=STAMPS.dt.tz_localize("UTC")).set_index("time").to_parquet
    ),
    "xlsx": written(lambda file: CLEAN.to_excel(file, index=False)),
    "xlsx with margins": written(
        lambda file: CLEAN.assign(time=STAMPS).to_excel(file, startrow=3, startcol=2)
    ),
    "npz": written(lambda file: np.savez(file, **ARRAYS)),
    "mat": written(lambda file: savemat(file, {**ARRAYS, "rate": 2})),
    "mat structure": written(lambda file: savemat(file, {"log": ARRAYS}, oned_as="column")),
}


def saved(tmp_path, content):
    (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / "file"


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(tmp_path, form):
    assert_clean(saved(tmp_path, FORMS[form]))


@pytest.mark.parametrize(
    "form",
    ["crlf", "utf-16", "cp1252", "interleaved runs", "each row twice", "month first", "parquet"],
)
def test_where_a_block_ends_changes_nothing(tmp_path, monkeypatch, form):
    monkeypatch.setattr(frames, "CHUNK_CELLS", 35)
    for size in (701, 702, 733):
        monkeypatch.setattr(encoding, "BLOCK_BYTES", size)
        assert_clean(saved(tmp_path, FORMS[form]))


def test_standard_input(monkeypatch):
    for form in ("clean", "gzip", "xlsx", "parquet"):
        content = FORMS[form] if form != "clean" else CSV.encode()
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(content)))
        assert_clean("-")


def test_a_file_with_no_header_and_names_from_the_user(tmp_path):
    columns = {name: str(number + 1) for number, name in enumerate(ARRAYS)}
    assert_clean(saved(tmp_path, csv(header=False)), columns=columns)
    assert_clean(
        saved(tmp_path, with_column(POWER, "Pwr_A", CLEAN[POWER] * 1000)),
        columns={"power": "pwr_a"},
        units={"power": "mW"},
    )


def test_a_sheet_is_a_run(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Two runs"]}).to_excel(book, sheet_name="Notes", index=False)
        for run, rows in CLEAN.groupby("run", sort=False):
            rows.drop(columns="run").to_excel(book, sheet_name=run, index=False)
    assert_clean(tmp_path / "book.xlsx")
    assert "sheet Notes" in " ".join(read(tmp_path / "book.xlsx")[1].notes)
    assert len(read(tmp_path / "book.xlsx", sheet="été")[0]) == 3


def test_a_folder_is_a_class_and_a_file_a_run(tmp_path):
    files = {
        f"bench/{label}/{number}.csv": csv(
            CLEAN[start : start + 16].drop(columns=["run", "label", "time"])
        )
        for label, number, start in (("fault", 2, 0), ("fault", 10, 16), ("good", 1, 32))
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    for path in (tmp_path / "bench", saved(tmp_path, zipped(files))):
        assert_clean(path, names=False)
        reader = read(path)[1]
        assert (reader.runs, list(reader.labels)) == (
            ["fault/2", "fault/10", "good/1"],
            ["fault", "good"],
        )
