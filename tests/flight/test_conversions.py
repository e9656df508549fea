"""The export's integer conversions, against Python's counts."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

from stefdi.core import modelfile
from stefdi.core.engine import MISSING, OVER_RANGE, UNDER_RANGE, Input, to_counts
from stefdi.core.loaded import LoadedModel, loaded_of
from stefdi.flight.export import exported_files, write_folder
from tests.reference import ac_model
from tools.verify.sanitized import SANITIZERS, WARNINGS

# Each input, and its value for one millivolt, milliamp or thousandth.
CASES = {
    "usual": {
        Input("bus", "V", -12, 409_600): 1e-3,
        Input("load", "A", -1, 0): 1e-3,
        Input("cell", "mV", 1, 1_901): 1,
    },
    "extreme": {
        Input("array", "kW", -7, -30_001): 1e-6,
        Input("leak", "uA", -20, 0): 1e3,
        Input("heat", "*/ K", 9, 5): 1e-3,
    },
}
# The first channel's at_zero, units_a_code, lowest and highest: 12 bits, inverted, and 24 bits.
ADCS = [
    (97.0, 6 / 4096, 1, 4094),
    (103.3, -0.00161, 0, 4095),
    (0, 120 / 2**23, -(2**23), 2**23 - 2),
]
PROGRAM = """
#include <stdio.h>
#include "model.h"
static const stefdi_adc adcs[] = {%s};
int main(void)
{
    for (int32_t code; fread(&code, sizeof code, 1, stdin) == 1;) {
        int16_t counts[7];
        for (uint32_t i = 0; i < 4; i++) counts[i] = model_channel_from_milli(i, code);
        for (uint32_t i = 0; i < 3; i++) counts[4 + i] = stefdi_adc_count(&adcs[i], code);
        fwrite(counts, sizeof counts, 1, stdout);
    }
    return 0;
}
"""


def model_with(inputs):
    model = loaded_of(ac_model())
    description = replace(model.description, channels=tuple(inputs))
    stages = modelfile.stages_of(bytes(model))
    return LoadedModel(modelfile.encode(description, stages, [], modelfile.EvidenceRule()))


def codes_for(inputs):
    """Those on each side of every half count, where rounding shows, and any at all."""
    halves = np.arange(-3, 32771) + 0.5
    edges = np.concatenate([each.values(halves) / milli for each, milli in inputs.items()])
    anywhere = np.random.default_rng(0).integers(-(2**31), 2**31, 20_000) >> np.arange(20_000) % 20
    codes = np.r_[np.floor(edges), np.ceil(edges), np.arange(-5, 4100), anywhere, -(2**31), 2**31]
    return np.unique(codes.clip(-(2**31), 2**31 - 1)).astype(np.int32)


@pytest.mark.parametrize("case", CASES)
def test_integers_become_pythons_counts(tmp_path, case):
    inputs = CASES[case]
    first = next(iter(inputs))
    write_folder(exported_files(model_with(inputs)), tmp_path)
    macros = ", ".join(f"MODEL_ADC_{first.name.upper()}{adc}" for adc in ADCS)
    (tmp_path / "main.c").write_text(PROGRAM % macros)
    sources = ["main.c", "model.c", "stefdi/numeric/adc.c"]
    command = ["cc", *SANITIZERS, *WARNINGS, "-Istefdi/include", *sources]
    subprocess.run(command, cwd=tmp_path, check=True)
    codes = codes_for(inputs)
    said = subprocess.run(
        [tmp_path / "a.out"], input=codes.tobytes(), capture_output=True, check=True
    )
    found = np.frombuffer(said.stdout, np.int16).reshape(-1, 7)

    values = np.stack(
        [
            codes / round(1 / milli) if milli < 1 else codes * float(milli)
            for milli in inputs.values()
        ],
        1,
    )
    expected = to_counts(values, list(inputs))
    assert {UNDER_RANGE, OVER_RANGE} < set(expected[:, 0])
    np.testing.assert_array_equal(found[:, :3], expected)
    assert set(found[:, 3]) == {MISSING}
    for column, (at_zero, units_a_code, lowest, highest) in enumerate(ADCS, 4):
        reading = np.select([codes < lowest, codes > highest], [-1e12, 1e12], codes)
        expected = to_counts(at_zero + reading[:, None] * units_a_code, [first])[:, 0]
        np.testing.assert_array_equal(found[:, column], expected)
