import numpy as np
import pandas as pd
import pytest

from stefdi.telemetry.tables.table import ReadOptions
from stefdi.telemetry.window_reader import read_any


def read(path, window, channels=None, **options):
    reader = read_any([path], window, ReadOptions(**options), (channels, None))
    return reader.load(), reader


@pytest.mark.parametrize("satellite", ["NEPALISAT", "RAAVANA"])
def test_a_birds_workbook_holds_what_its_table_does(data, satellite):
    windows, reader = read(data / "birds" / f"{satellite}.xlsx", 60)
    headers = [str(header) for header in reader.signals.channels]
    assert len(headers) == 18 and "Tbatt [℃]" in headers and not any("raw" in h for h in headers)
    assert reader.period == 5
    table = pd.read_csv(data / "birds" / "panels.csv")
    for number, sheet in enumerate(reader.runs):
        found = windows.samples[windows.run == number, headers.index("Vpy [mV]")].ravel()
        expected = table[table.run == f"{satellite} {sheet} py"]["voltage [mV]"]
        assert found.tolist() == expected[: len(expected) // 60 * 60].tolist()


def test_itsc_as_a_folder(data):
    windows, reader = read(data / "itsc", 1000)
    assert (windows.samples.shape, len(reader.labels)) == ((65, 3, 1000), 13)
    run = reader.runs.index("SC_HLT/SC_HLT_001")
    expected = np.loadtxt(data / "itsc" / "SC_HLT" / "SC_HLT_001.csv", delimiter=",")
    assert (expected == windows.samples[run].T).all()
    assert list(reader.labels)[windows.label[run]] == "SC_HLT"


@pytest.mark.parametrize(
    ("name", "header"),
    [("serf_west_15min.csv", "dc_power__772"), ("snow_data.csv", "INV1 CB2 Voltage [V]")],
)
def test_pv_field(data, name, header):
    windows, reader = read(data / "pv-field" / name, 8, [header])
    expected = pd.read_csv(data / "pv-field" / name)[header].to_numpy()
    assert reader.period == 900
    np.testing.assert_allclose(windows.samples.ravel(), expected[: len(expected) // 8 * 8], 1e-12)


@pytest.mark.parametrize(("car", "cells", "period"), [(1, 96, 1), (2, 88, 30)])
def test_ev_packs_with_their_gaps_and_repeats(data, car, cells, period):
    path = data / "ev-packs" / f"car{car}_processed.zip"
    windows, reader = read(path, 20, ["V_*"])
    assert windows.samples.shape[1] == cells and reader.period == pytest.approx(period, rel=0.01)
    assert "gaps" in " ".join(reader.notes) and "repeat a time" in " ".join(reader.notes)
    assert 0 < windows.is_whole.mean() < 1
    assert windows.samples[0, 0, 0] == pd.read_csv(path, nrows=1).V_1[0]
