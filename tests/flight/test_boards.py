"""The task on emulated boards, with real timer interrupts."""

import numpy as np
import pytest

import stefdi
from stefdi.flight.flying import Plan, Step, StepKind, TaskSizes, fly
from stefdi.flight.hardware import BOARDS
from stefdi.flight.image import MIPS_I, Image
from stefdi.plants.panel_runs import Scenario
from tests.flight.rig import crc_of
from tools.verify import upsets
from tools.verify.sanitized import SANITIZERS, WARNINGS

pytestmark = pytest.mark.slow
MODEL = upsets.MODEL
SIZES = TaskSizes.of([MODEL.engine], 0.001)


def short_plan(*steps):
    return Plan(MODEL.engine, SIZES, *upsets.flight_counts(), steps)


def decoded(flight):
    downlink = stefdi.decode_downlink(flight.downlink, MODEL)
    assert not downlink.skipped
    return downlink.packets


def reports(flight):
    return [packet for packet in decoded(flight) if packet["message"] == "housekeeping"]


def timeless(flight):
    """All but what depends on a board's speed."""
    return [{**packet, "worst_time": 0, "worst_delay": 0} for packet in decoded(flight)]


def test_a_thousand_periods_of_eight_modules_are_on_time_and_equal_the_hosts():
    counts = []
    for module, fault in enumerate(upsets.FAULTS):
        scenario = Scenario(
            [fault], 1, 1000, 0.3, onset=90 * module, clear=900, orbit=400, seed=module
        )
        run = next(scenario.stretches())
        counts.append(
            MODEL.counts(run.power[:, None], np.stack([run.irradiance, run.temperature], 1))
        )
    samples, conditions = (np.stack(part, axis=1) for part in zip(*counts, strict=True))
    flight = fly(Plan(MODEL.engine, SIZES, samples, conditions), "qemu")
    found = reports(flight)

    assert [report["window"] for report in found] == list(
        range(1000)
    ) and flight.watchdog_kicks == 1000
    assert (found[-1]["overruns"], found[-1]["lost_samples"]) == (0, 0)
    assert found[-1]["worst_delay"] <= 1 and 10_000 < found[-1]["worst_time"] < 50_000
    for module in range(8):
        host = MODEL.engine.run(samples[:, module], conditions[:, module], np.zeros(1000, int))
        expected = (
            MODEL.state_names[host.diagnosis],
            host.confidence,
            MODEL.state_names[host.confirmed],
        )
        for name, values in zip(("diagnosis", "confidence", "confirmed"), expected, strict=True):
            assert [report[f"module{module}_{name}"] for report in found] == values.tolist()


@pytest.mark.parametrize("board", ["qemu", "gxemul"])
def test_an_eventful_flight_is_the_same_on_each_board(board):
    new = stefdi.load("panel-power-only")
    commands = stefdi.Commands()
    plan = short_plan(
        Step(1, StepKind.COMMAND, commands.ping()),
        Step(2, StepKind.OVERLOAD, 1200),
        Step(0, StepKind.LOSE_TICKS, 7),
        *(Step(8, StepKind.COMMAND, packet) for packet in commands.upload(new)),
        Step(10, StepKind.FLIP_MODEL, 4000),
    )
    flight, host = fly(plan, board), fly(plan, "host", host_flags=(*SANITIZERS, *WARNINGS))
    assert timeless(flight) == timeless(host) and flight.faults == host.faults
    last = reports(flight)[-1]
    assert [report["window"] for report in reports(flight)] == [0, 1, 2, *range(4, 12)]
    assert (last["overruns"], last["lost_samples"], last["upsets"]) == (1, 7, 1)
    assert (last["model_crc"], last["module0_diagnosis"] != "invalid") == (crc_of(new), True)


def test_qemus_time_repeats():
    assert fly(short_plan(), "qemu").packets == fly(short_plan(), "qemu").packets


def test_a_sample_of_upsets_on_the_emulator():
    rng = np.random.default_rng(0)
    undisturbed, found = fly(short_plan(), "qemu"), []
    for _ in range(8):
        kinds = rng.choice([StepKind.FLIP_STATE, StepKind.FLIP_MODEL], 5)
        steps = [Step(2 * i + 1, kind, int(rng.integers(2**31))) for i, kind in enumerate(kinds)]
        found.append(upsets.outcome(fly(short_plan(*steps), "qemu"), undisturbed))
    assert set(found) <= {upsets.REPAIRED, upsets.DIFFERS}, found


def test_only_qemus_port_goes_beyond_mips_i():
    with_cp0 = MIPS_I | {"mfc0", "mtc0"}
    # Read as MIPS32, which gave its code to another instruction, rfe shows as tlbgp.
    assert Image(short_plan().image(BOARDS["gxemul"])).foreign(with_cp0) == ["tlbgp in interrupt"]
    assert Image(short_plan().image(BOARDS["qemu"])).foreign(with_cp0) == ["eret in interrupt"]
