"""The same bits on every processor: the core under each emulator, and the task on each board."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import stefdi
from stefdi.core.loaded import loaded_of, open_model
from stefdi.flight import boards, toolchain
from stefdi.flight.emulated import EmulatedEngine
from stefdi.flight.flying import Step, StepKind, fly
from stefdi.flight.hardware import BOARDS, PROCESSORS, R3000
from stefdi.flight.timing import probe_windows
from stefdi.inference.monitoring import Monitor
from tests.batteries import battery, pack_model, troubled_pack
from tests.flight.test_boards import reports, short_plan, timeless

pytestmark = pytest.mark.slow
# The R3000's own tests are in test_cross_build.py and test_boards.py.
OTHER_PROCESSORS = [name for name, each in PROCESSORS.items() if each != R3000]
OTHER_BOARDS = [name for name, each in BOARDS.items() if each.processor not in (R3000, None)]
# One of every method, so every stage.
SAMPLES = sorted((Path(__file__).parents[1] / "formats").glob("*.stef"))


@pytest.fixture(autouse=True)
def one_library_for_each_processor(monkeypatch):
    monkeypatch.setattr(toolchain, "stage_mask", lambda *_: toolchain.ALL_STAGES)
    monkeypatch.setattr(boards, "STAGES", dict.fromkeys(boards.STAGES, toolchain.ALL_STAGES))


@pytest.mark.parametrize("name", OTHER_PROCESSORS)
def test_the_core_gives_the_hosts_bits_for_every_method(name):
    rng = np.random.default_rng(0)
    for engine in (open_model(path).engine for path in SAMPLES):
        samples, conditions = probe_windows(engine)
        noise = rng.integers(0, 32768, samples.shape, np.int16)
        inputs = (
            np.r_[samples, noise],
            np.r_[conditions, conditions],
            np.arange(2 * len(noise)) // 9,
        )
        found, expected = (
            each.run(*inputs, with_features=True)
            for each in (EmulatedEngine(engine, PROCESSORS[name]), engine)
        )
        for field in ("features", "scores", "verdicts"):
            np.testing.assert_array_equal(getattr(found, field), getattr(expected, field))


@pytest.fixture(scope="module")
def monitor():
    return stefdi.TelemetryMonitor().fit(battery()).model_


@pytest.mark.parametrize("name", OTHER_PROCESSORS)
def test_the_monitor_gives_the_hosts_bits(name, monitor):
    rng = np.random.default_rng(0)
    values = troubled_pack(600)[list(monitor.channels)].to_numpy(copy=True)
    values[300:] *= rng.choice([1, 1.02, 0, -1e6, np.nan], (300, 1), p=[0.8, *[0.05] * 4])
    inputs = values, rng.choice([1, 1, 1, 40], len(values)), np.arange(len(values)) // 400
    results = []
    for each in (Monitor(loaded_of(monitor), name), Monitor(loaded_of(monitor))):
        states = each.fresh(2)
        findings = each.step(*inputs, states)
        results.append((findings.tolist(), states.tobytes()))
    assert len(np.unique(findings["reason"])) > 2 and results[0] == results[1]


@pytest.mark.parametrize("name", OTHER_PROCESSORS)
def test_python_takes_the_target(name, panel, monitor):
    table = stefdi.simulate_panel(faults=["N", "B1"], runs=1, windows=20, onset=5, noise=0.4)
    assert panel.diagnose(table, target=name).equals(panel.diagnose(table))
    pack = troubled_pack()
    assert pack_model().forecast(pack, target=name).equals(pack_model().forecast(pack))
    assert monitor.monitor(pack, target=name).equals(monitor.monitor(pack))


@pytest.fixture(scope="module")
def eventful():
    commands = stefdi.Commands()
    plan = short_plan(
        Step(1, StepKind.COMMAND, commands.ping()),
        Step(2, StepKind.OVERLOAD, 1200),
        Step(6, StepKind.LOSE_TICKS, 7),
        *(
            Step(8, StepKind.COMMAND, each)
            for each in commands.upload(stefdi.load("panel-power-only"))
        ),
        Step(10, StepKind.FLIP_MODEL, 4000),
    )
    return plan, fly(plan, "host")


@pytest.mark.parametrize("board", OTHER_BOARDS)
def test_an_eventful_flight_is_the_hosts(board, eventful):
    plan, host = eventful
    flight = fly(plan, board)
    assert timeless(flight) == timeless(host) and flight.faults == host.faults != []
    assert 10_000 < reports(flight)[-1]["worst_time"] < 50_000  # microseconds, so the clock runs


@pytest.mark.parametrize("is_forecaster", [True, False])
def test_a_monitor_flies_as_on_the_host(cli, monitor, is_forecaster):
    (pack_model() if is_forecaster else monitor).save("m.stef")
    troubled_pack().to_csv("t.csv", index=False)
    host, *others = (
        cli("fly", "t.csv", "-m", "m.stef", "--board", board, "--format", "csv").stdout
        for board in ["host", *OTHER_BOARDS]
    )
    assert "V_3" in host and others == [host] * len(OTHER_BOARDS)


@pytest.mark.parametrize("name", OTHER_PROCESSORS)
def test_a_harness_that_crashes_is_an_error(name, tmp_path):
    (tmp_path / "main.c").write_text("int main(void) { return *(volatile int *)0xF0000001; }")
    image = toolchain.harness(tmp_path / "main.c", toolchain.ALL_STAGES, PROCESSORS[name])
    with pytest.raises(stefdi.StefdiError, match="failed with status"):
        toolchain.run_harness(image, PROCESSORS[name], b"")


def test_a_flight_too_long_for_the_boards_memory_is_refused():
    with pytest.raises(stefdi.StefdiError, match="the board has 1,000 for"):
        short_plan().image(replace(BOARDS["cortex-m4"], plan_bytes=1000))


def test_without_a_toolchain_the_message_names_its_packages(panel, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda tool: None)
    with pytest.raises(stefdi.StefdiError, match="install gcc-sparc64-linux-gnu qemu-system-sparc"):
        fly(short_plan(), "leon3")
    with pytest.raises(stefdi.StefdiError, match="install gcc-arm-none-eabi qemu-system-arm"):
        EmulatedEngine(loaded_of(panel).engine, PROCESSORS["cortex-m4"])
