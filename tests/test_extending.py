"""The method and the format that docs/development.md adds work with one line in one table."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

import stefdi
from stefdi import methods
from stefdi.methods.common.command import Request
from stefdi.telemetry import sources
from stefdi.telemetry.tables.table import ReadOptions

PAGE = (Path(__file__).parents[1] / "docs/development.md").read_text()
METHOD, FORMAT = re.findall(r"^```py\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


def bench_table(seed):
    """Forty runs of one window. An arc has ten times the healthy noise."""
    is_arcing = np.repeat(np.arange(40) % 2 == 1, 30)
    noise = np.random.default_rng(seed).normal(size=len(is_arcing))
    return pd.DataFrame(
        {
            "run": np.repeat(np.arange(40), 30),
            "current [A]": noise * np.where(is_arcing, 10, 1),
            "label": np.where(is_arcing, "arcing", "healthy"),
        }
    )


def test_a_method_needs_its_folder_and_one_line(tmp_path, monkeypatch):
    (tmp_path / "thirds").mkdir()
    (tmp_path / "thirds/__init__.py").write_text(METHOD)
    monkeypatch.setattr(methods, "__path__", [*methods.__path__, str(tmp_path)])
    trained = methods.Method("thirds").train(Request(bench_table(0), ReadOptions(), window=30))
    (tmp_path / "thirds.stef").write_bytes(bytes(trained.model))
    model, table = stefdi.load(tmp_path / "thirds.stef"), bench_table(1)
    assert model.method == "thirds"
    assert (model.diagnose(table)["diagnosis"] == table["label"][::30].to_numpy()).mean() > 0.85


def test_a_format_needs_its_file_and_one_line(cli, monkeypatch):
    module = {}
    exec(FORMAT, module)
    monkeypatch.setattr(sources, "FORMATS", (module["FORMAT"], *sources.FORMATS))
    bench_table(0).to_feather("bench.feather")
    bench_table(0).to_parquet("bench.parquet")
    read = [
        cli("features", name, "--window", 30, "--format", "csv").stdout
        for name in ("bench.feather", "bench.parquet")
    ]
    assert read[0] == read[1]
    assert read[0].count("\n") == 41
