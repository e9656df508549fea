"""A slow channel's empty cell is a missing reading only if one was due."""

import numpy as np
import pandas as pd

from stefdi.inference import monitoring


def test_only_readings_that_were_due_are_missing(cli, tmp_path, monkeypatch):
    random, rows = np.random.default_rng(0), np.arange(600)
    table = pd.DataFrame({"time": rows, "bus": random.normal(28, 0.1, 600)})
    table["heat"] = np.where(rows % 6, np.nan, random.normal(20, 1, 600))
    path, model = tmp_path / "log.csv", tmp_path / "m.stef"
    table.to_csv(path, index=False)
    cli("train", path, "--method", "monitor", "-o", model)
    assert "were not judged" not in cli("monitor", path, "-m", model).stderr

    table.loc[[60, 300, 306], "heat"] = table.loc[[7, 8], "bus"] = np.nan
    runs = pd.concat([table.assign(run=name) for name in "ab"]).sort_index(kind="stable")
    runs.to_csv(path, index=False)
    monkeypatch.setattr(monitoring, "BATCH_FINDINGS", 46)
    for more in ([], ["--report", tmp_path / "alarms.html"]):
        assert "10 of 1,400 readings" in cli("monitor", path, "-m", model, *more).stderr
