"""Whatever option a message suggests must give the right result."""

import json
import re
import shlex

import numpy as np
import pytest

from stefdi.core.features import features
from tests.telemetry.bench_data import AMPS, ROWS, VOLTS, lines

OPTIONS = re.compile(r"(?:--(?:ignore-time|[a-z-]+[ =](?:'[^']*'|[^\s,]*[^\s,.]))(?: (?=--))?)+")
BOTH = np.r_[VOLTS, AMPS]
SHUFFLED = np.random.default_rng(0).permutation(ROWS)
TURNS = "time,unit id,voltage\n" + lines("{n},a,{v}\n{n}.5,b,{a}")

# The file, and the samples that each suggestion in turn must give.
FILES = {
    "devices at one time": ("time,sat,volts,amps\n" + lines("{t},a,{v},1\n{t},b,{a},1"), [BOTH]),
    "devices in turn": (TURNS, [BOTH, BOTH, np.c_[VOLTS, AMPS].ravel()]),
    "numbered cells in turn": (
        "time,cell,voltage\n" + lines("{n},1,{v}\n{n}.5,2,{a}"),
        [BOTH, BOTH, np.c_[VOLTS, AMPS].ravel()],
    ),
    "trials": ("time,trial,volts\n" + lines("{t},a,{v}") + lines("{t},b,{a}"), [BOTH, BOTH]),
    "numbered trials": ("time,k,volts\n" + lines("{t},1,{v}") + lines("{t},2,{a}"), [BOTH, BOTH]),
    "a reset": ("time,volts\n" + lines("{t},{v}") + lines("{t},{a}"), [BOTH]),
    "shuffled": ("time,volts\n" + lines("{t},{v}", order=SHUFFLED), []),
    "a coarse clock": ("time,n,volts\n" + lines("{whole},{n},{v}", 0.1), [VOLTS]),
    "a missing time": ("time,volts\n" + lines("{t},{v}").replace("\n7.0,", "\n,"), [VOLTS]),
    "two times": ("time,time,volts\n" + lines("{t},{ms},{v}"), [VOLTS]),
}


def first_features(output):
    """Of each channel of each run, whichever of the two the series became."""
    rows = json.loads(output)
    name = next(key for key in rows[0] if key not in ("run", "window"))
    ending = name.rpartition("_")[2]
    keys = [key for key in rows[0] if key.endswith(ending) and not key.startswith("amps")]
    return [row[key] for key in keys for row in rows]


@pytest.mark.parametrize("name", FILES)
def test_each_suggestion_of_a_refusal_reads_the_file_correctly(cli, tmp_path, name):
    text, wanted = FILES[name]
    (tmp_path / "f.csv").write_text(text)
    command = ["features", "f.csv", "--window=32", "--format=json"]
    suggestions = OPTIONS.findall(cli(*command, status=1).stderr)
    assert len(suggestions) == len(wanted), suggestions
    for suggestion, samples in zip(suggestions, wanted, strict=True):
        found = first_features(cli(*command, *shlex.split(suggestion)).stdout)
        np.testing.assert_allclose(found, features(samples.reshape(-1, 1, 32), None)[:, 0, 0])


@pytest.mark.parametrize(
    ("header", "period", "stride"),
    [("time,power", 1, 1), ("time,power", 0.0005, 2), ("time,power [V]", 0.001, 1)],
    ids=["time in ms", "too fast", "wrong unit"],
)
def test_each_suggestion_for_a_model_s_rate_and_units(cli, tmp_path, header, period, stride):
    power = np.random.default_rng(0).normal(0.5, 0.2, 1000).round(4)
    for name, top, step, values in (
        ("right.csv", "time,power", 0.001, power[::stride]),
        ("f.csv", header, period, power),
    ):
        rows = "".join(f"{n * step},{value}\n" for n, value in enumerate(values))
        (tmp_path / name).write_text(f"{top}\n{rows}")
    command = ["diagnose", "--set", "irradiance=1100", "--set", "temperature=28"]
    (suggestion,) = OPTIONS.findall(cli(*command, "f.csv", status=1).stderr)
    found = cli(*command, "f.csv", *shlex.split(suggestion)).stdout
    assert found == cli(*command, "right.csv").stdout


def test_the_suggestion_for_an_outlier(cli, tmp_path):
    rows = "".join(f"{value}\n" for value in np.r_[VOLTS, -5432.1, VOLTS[1:]])
    (tmp_path / "f.csv").write_text("volts\n" + rows)
    (suggestion,) = OPTIONS.findall(cli("features", "f.csv", "--window=32").stderr)
    assert (
        "1 of 6 windows are invalid" in cli("features", "f.csv", "--window=32", suggestion).stderr
    )


def test_the_suggestion_for_a_word_among_numbers(cli, tmp_path):
    cells = enumerate([*VOLTS, *["I/O Timeout", -9999] * 16])
    (tmp_path / "f.csv").write_text("time,volts\n" + "".join(f"{n},{c}\n" for n, c in cells))
    (suggestion,) = OPTIONS.findall(cli("features", "f.csv", "--window=32", status=1).stderr)
    said = cli("features", "f.csv", "--window=32", *shlex.split(suggestion)).stderr
    assert "1 of 4 windows are invalid" in said and "16 of -9999" in said
