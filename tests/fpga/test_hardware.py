"""The generated Verilog against the C core, in Verilator. Each design takes seconds to compile."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from stefdi import MtesClassifier
from stefdi.core.engine import DARK, INVALID, UNKNOWN
from stefdi.core.loaded import loaded_of, open_model
from stefdi.errors import StefdiError
from stefdi.flight.fpga import schedule as scheduling
from stefdi.flight.fpga import synthesis
from stefdi.flight.fpga.design import Design
from stefdi.flight.fpga.simulation import Simulation
from stefdi.flight.fpga.timing import simulated_clocks
from tests.fpga.models import (
    CLASSES,
    FORMATS,
    WINDOW,
    assert_cores_bits,
    check,
    every_stage,
    shifted_sines,
    trying_windows,
    walks,
)

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def design():
    return Design(every_stage(), with_features=True)


@slow
def test_every_stage_gives_the_cores_bits_whatever_the_streams_do(design):
    """One test, since a worker of its own for each part would compile the design again."""
    rng = np.random.default_rng(1)
    seen = check(design, *trying_windows(design.engine, 200))
    assert {*range(CLASSES), UNKNOWN, INVALID, DARK} == set(seen.results["diagnosis"])
    assert set(seen.results["reason"]) == set(range(7))
    schedule = design.schedule
    assert simulated_clocks(design) == (schedule.latency, schedule.interval)

    samples, conditions = walks(design.engine, 6, rng)
    paced = check(design, samples, conditions, idle=schedule.interval - 1, stall=50)
    assert set(np.diff(paced.sample_clocks)) == {schedule.interval}
    held_up = check(design, samples, conditions, stall=3 * WINDOW * schedule.interval)
    assert np.diff(held_up.sample_clocks).max() > WINDOW * schedule.interval

    stream = design.stream(samples, conditions)
    with Simulation(design) as simulation:
        # Gaps of any length, and no TLAST.
        sent = simulation.send(stream, idle=rng.integers(2 * schedule.interval, size=len(stream)))
        results = np.concatenate([sent.results, simulation.drain().results])
        assert_cores_bits(design, results, samples, conditions)

        for cut in (1, 2, WINDOW - 1):
            simulation.send(stream[:cut], is_last=np.arange(cut) == cut - 1)
            results = simulation.run(samples[1:3], conditions[1:3]).results
            assert (results[0]["diagnosis"], results[0]["scores"].any()) == (INVALID, False)
            assert_cores_bits(design, results[1:], samples[1:3], conditions[1:3])

        # A reset at any clock of the last frame, with its result waiting, and in any other frame.
        moments = [(WINDOW, clocks) for clocks in range(schedule.latency + 3)]
        moments += [(count, rng.integers(60)) for count in range(1, WINDOW + 3)]
        for count, clocks in moments:
            simulation.send(stream[:count], stall=10**6)
            simulation.reset(after=clocks, stall=10**6)
            results = simulation.run(samples[3:4], conditions[3:4]).results
            assert_cores_bits(design, results, samples[3:4], conditions[3:4])


@slow
def test_diagnose_gives_the_hosts_table_and_the_exported_bench_fits_the_design(cli):
    model = MtesClassifier(cycles=40_000).fit(*shifted_sines(45, 0)).model_
    model.save("sines.stef")
    X = shifted_sines(40, 1)[0]
    X[3, 0, 5], X[7, 1, 2:20], X[11, 0, 9], X[20:26] = np.nan, np.nan, 1e9, 5 * X[20:26]
    pd.testing.assert_frame_equal(model.diagnose(X, target="fpga"), model.diagnose(X))

    table = pd.DataFrame(X.transpose(0, 2, 1).reshape(-1, 2), columns=model.channels)
    table.assign(run=np.arange(len(table)) // (10 * X.shape[2])).to_csv("in.csv", index=False)
    command = "diagnose", "in.csv", "--model", "sines.stef", "--format", "csv"
    assert cli(*command, "--target", "fpga").stdout == cli(*command).stdout

    cli("export", "sines.stef", "-o", "out", "--target", "fpga")
    assert Design(loaded_of(model).engine).verilog in Path("out/stefdi_model.v").read_text()
    assert "`s_axis_tdata` | in | 32 |" in Path("out/stefdi_model.md").read_text()


def test_the_stations_schedule_meets_the_published_instruments():
    schedule = Design(open_model("station").engine).schedule
    assert schedule.latency <= 418
    assert schedule.interval <= 1000


@pytest.mark.parametrize("command", ["export panel-paper -o out", "timing --model panel-paper"])
def test_a_stage_without_hardware_is_refused_by_name(cli, command):
    assert "'network'" in cli(*command.split(), "--target", "fpga", status=1).stderr
    assert not Path("out").exists()


def test_a_missing_tool_or_extra_is_named(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    said = cli("timing", "--model", "station", "--target", "fpga", status=1).stderr
    assert "apt-get install verilator g++ yosys" in said
    monkeypatch.setitem(sys.modules, "amaranth", None)
    for name in [name for name in sys.modules if name.startswith("stefdi.flight.fpga")]:
        monkeypatch.delitem(sys.modules, name)
    assert 'pip install "amaranth' in cli("hil", status=1).stderr


def test_the_loop_takes_only_the_stations_models_and_faults(cli):
    assert (
        "not for the station's" in cli("hil", "--model", FORMATS / "v1-mtes.stef", status=1).stderr
    )
    assert "no condition 'F99'" in cli("hil", "--fault", "F99", status=1).stderr


def test_a_goal_that_is_out_of_reach_does_not_buy_every_lane(monkeypatch):
    def lanes(plan):
        return len({(task.kernel, slot.lane) for task, slot in plan.slots.items()})

    engine = open_model("station").engine
    monkeypatch.setattr(scheduling, "LATENCY_GOAL", 100)
    chosen = Design(engine).schedule
    monkeypatch.setattr(scheduling, "NEARLY", 1)
    fastest = Design(engine).schedule
    assert fastest.latency < chosen.latency <= 1.15 * fastest.latency
    assert lanes(chosen) < lanes(fastest)


def test_a_model_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(scheduling, "MAX_ROWS", 1000)
    with pytest.raises(StefdiError, match=r"too large .* 1,000 is the limit"):
        Design(open_model("station").engine)


@pytest.mark.verify
def test_yosys_is_stopped_before_it_fills_the_memory(monkeypatch):
    monkeypatch.setattr(synthesis, "MAX_GIB", 0.125)
    text = "module top(input [255:0] a, b, output [255:0] c); assign c = a * b; endmodule"
    design = SimpleNamespace(top="top", verilog=text)
    assert b"$mul" in synthesis.run_yosys(design, "tee -q -o /dev/stdout stat")
    with pytest.raises(StefdiError, match="ran out of memory"):
        synthesis.run_yosys(design, "techmap")


def test_every_cell_that_takes_up_luts_is_counted():
    cells = {"$lut_8": 1, "SRL16E": 2, "RAM64M8": 2, "CARRY4": 9, "FDRE": 5, "RAMB18E2": 3}
    assert synthesis.Resources.of(cells) == (22, 5, 2, 0)
    with pytest.raises(StefdiError, match="URAM288"):
        synthesis.Resources.of({"URAM288": 1})
