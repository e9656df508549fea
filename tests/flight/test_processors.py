"""The same bits on every processor: the core under each emulator, and the task on each board."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import stefdi
from stefdi.core.loaded import loaded_of
from stefdi.core.modelfile import stages_of
from stefdi.core.monitor_engine import MonitorEngine, watches_of
from stefdi.core.relation_stage import RELATION_TEST
from stefdi.core.sections import FIRST_OPTIONAL, Kind
from stefdi.flight import boards, toolchain
from stefdi.flight.emulated import EmulatedEngine
from stefdi.flight.emulated_monitor import EmulatedMonitor
from stefdi.flight.flying import Step, StepKind, fly
from stefdi.flight.hardware import BOARDS, PROCESSORS, R3000
from stefdi.flight.timing import probe_windows
from stefdi.inference.monitoring import Monitor
from tests.batteries import pack_model, troubled_pack
from tests.flight.samples import SAMPLES, battery_monitor, troubled_plant
from tests.flight.test_boards import reports, short_plan, timeless
from tests.related_plant import related_monitor
from tools.verify.related_model import related_model, troubled_rows

pytestmark = pytest.mark.slow
UNSEEN_MODE = "ignore:.*words that the model does not know"
EMULATED_BOARDS = [name for name, each in BOARDS.items() if each.processor]
# test_boards.py has the R3000's eventful flights.
OTHER_BOARDS = [name for name, each in BOARDS.items() if each.processor not in (R3000, None)]


@pytest.fixture(autouse=True)
def one_library_for_each_processor(monkeypatch):
    monkeypatch.setattr(toolchain, "stage_mask", lambda *_: toolchain.ALL_STAGES)
    monkeypatch.setattr(boards, "STAGES", dict.fromkeys(boards.STAGES, toolchain.ALL_STAGES))


def test_the_samples_have_every_stage():
    used = {each.kind for make in SAMPLES.values() for each in stages_of(bytes(make()))}
    assert [
        each for each in Kind if Kind.CLASSES < each < FIRST_OPTIONAL and each not in used
    ] == []


@pytest.mark.parametrize("name", PROCESSORS)
@pytest.mark.parametrize("level", ["-O2", pytest.param("-Os", marks=pytest.mark.verify)])
def test_the_library_needs_no_other(name, level, monkeypatch):
    flags = [level if each == "-O2" else each for each in toolchain.C_FLAGS]
    monkeypatch.setattr(toolchain, "C_FLAGS", flags)
    processor = PROCESSORS[name]
    objects = toolchain.library(processor=processor)
    whole = toolchain.link(["-r", "-Wl,--no-gc-sections", *objects], processor)
    symbols = toolchain.run([processor.compiler.replace("gcc", "nm"), whole]).decode()
    assert " T stefdi_task_step" in symbols and " U " not in symbols


@pytest.mark.parametrize("name", PROCESSORS)
def test_the_core_gives_the_hosts_bits_for_every_method(name):
    rng = np.random.default_rng(0)
    for engine in (loaded_of(make()).engine for make in SAMPLES.values()):
        if watches_of(engine):
            continue  # a monitor takes rows, as in the next test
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


@pytest.mark.parametrize("name", PROCESSORS)
def test_the_monitor_gives_the_hosts_bits(name):
    rng, monitor = np.random.default_rng(0), battery_monitor()
    values = troubled_pack(600)[list(monitor.channels)].to_numpy(copy=True)
    values[300:] *= rng.choice([1, 1.02, 0, -1e6, np.nan], (300, 1), p=[0.8, *[0.05] * 4])
    inputs = values, rng.choice([1, 1, 1, 40], len(values)), np.arange(len(values)) // 400
    results = []
    for each in (Monitor(loaded_of(monitor), name), Monitor(loaded_of(monitor))):
        states = each.fresh(2)
        findings = each.step(*inputs, states)
        results.append((findings.tolist(), states.tobytes()))
    assert len(np.unique(findings["reason"])) > 2 and results[0] == results[1]


@pytest.mark.parametrize("name", PROCESSORS)
def test_every_kind_of_relation_and_its_incidents_give_the_hosts_bits(name):
    engine, counts = related_model().engine, troubled_rows(3000, seed=1)
    rng, results = np.random.default_rng(0), []
    inputs = counts, rng.choice([1, 40], len(counts), p=[0.997, 0.003]), np.arange(3000) // 500
    for each in (EmulatedMonitor(engine, PROCESSORS[name]), MonitorEngine(engine)):
        states = each.fresh(6)
        findings = each.step(*inputs, states)
        results.append((findings.tolist(), states.tobytes()))  # A state holds its alarm's cause.
    broken = np.nonzero((findings["test"] == RELATION_TEST) & (findings["reason"] != 0))[1]
    assert len(set(broken)) >= 4 and results[0] == results[1]


@pytest.mark.parametrize("name", PROCESSORS)
@pytest.mark.filterwarnings("ignore:The time has 2 gaps", UNSEEN_MODE)
def test_python_takes_the_target(name, panel):
    for modules in (1, 3):  # alone, and as siblings
        table = stefdi.simulate_panel(
            faults=["B1"], runs=1, windows=20, onset=5, noise=0.4, modules=modules
        )
        assert panel.diagnose(table, target=name).equals(panel.diagnose(table))
    pack, monitor = troubled_pack(), battery_monitor()
    assert pack_model().forecast(pack, target=name).equals(pack_model().forecast(pack))
    assert monitor.monitor(pack, target=name).equals(monitor.monitor(pack))
    found, expected = (
        related_monitor().monitor(troubled_plant(), incidents=True, target=each)
        for each in (name, "host")
    )
    assert set(found.kind) == {"fault", "novel"} and found.equals(expected)


@pytest.fixture(scope="module")
def eventful():
    commands = stefdi.Commands()
    plan = short_plan(
        *(Step(0, StepKind.COMMAND, commands.set_group(module, 1)) for module in range(4)),
        Step(0, StepKind.LOSE_TICKS, 7),  # later, which are lost would depend on the board's speed
        Step(1, StepKind.COMMAND, commands.keep_samples(2)),
        Step(5, StepKind.COMMAND, commands.report_samples()),
        Step(2, StepKind.OVERLOAD, 1200),
        *(
            Step(8, StepKind.COMMAND, each)
            for each in commands.upload(stefdi.load("panel-power-only"))
        ),
        Step(10, StepKind.FLIP_MODEL, 4000),
    )
    plan = replace(plan, time_code="cuc")
    return plan, fly(plan, "host")


@pytest.mark.parametrize("board", OTHER_BOARDS)
def test_an_eventful_flight_is_the_hosts(board, eventful):
    plan, host = eventful
    flight = fly(plan, board)
    assert timeless(flight) == timeless(host) and flight.faults == host.faults != []
    assert 10_000 < reports(flight)[-1]["worst_time"] < 50_000  # microseconds, so the clock runs


@pytest.mark.parametrize(
    ("make", "table", "cause"),
    [
        (pack_model, troubled_pack, "V_3"),
        (battery_monitor, troubled_pack, "V_3"),
        (related_monitor, troubled_plant, "heater_current"),
    ],
    ids=["forecaster", "pack", "relations"],
)
def test_a_monitor_sends_the_hosts_packets(cli, tmp_path, make, table, cause):
    make().save("m.stef")
    table().to_csv("t.csv", index=False)
    found = {}
    for board in ["host", *EMULATED_BOARDS]:
        cli("fly", "t.csv", "-m", "m.stef", "--board", board, "--packets", "down.bin")
        packets = stefdi.decode_downlink((tmp_path / "down.bin").read_bytes(), make()).packets
        found[board] = [{**each, "worst_time": 0, "worst_delay": 0} for each in packets]
    assert cause in [each.get("watch") for each in found["host"]]
    assert [board for board, packets in found.items() if packets != found["host"]] == []


@pytest.mark.parametrize("name", PROCESSORS)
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
