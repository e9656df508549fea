"""`stefdi timing` on each processor, against counts that are made in other ways."""

import json
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import stefdi
from stefdi.core.loaded import loaded_of, open_model
from stefdi.flight import toolchain
from stefdi.flight.emulated_monitor import EmulatedMonitor
from stefdi.flight.hardware import PROCESSORS, R3000
from stefdi.flight.image import Image
from stefdi.flight.monitor_timing import probe_rows
from stefdi.flight.task_timing import call_cycles
from stefdi.flight.traces import trace
from stefdi.inference.timing_analysis import task_plan
from stefdi.support.resources import CSRC
from tests.flight.samples import battery_monitor

OTHERS = [name for name, each in PROCESSORS.items() if each is not R3000]
# Each takes 1 instruction, then 3 turns of a loop, and then returns.
LOOPS = {
    "cortex-m4": (
        ".syntax unified\n.thumb_func\ncounted: movs r0, #3\n"
        "1: add.w r1, r1, #4096\nsubs r0, #1\nbne 1b\nbx lr",
        1 + 3 * 3 + 1,
    ),
    # The slot of an annulling branch is skipped when the branch is not taken.
    "leon3": ("counted: mov 3, %o0\n1: deccc %o0\nbne,a 1b\ninc %o1\nretl\nnop", 1 + 8 + 2),
    "riscv32": ("counted: li a0, 3\n1: xori a1, a1, 99\naddi a0, a0, -1\nbnez a0, 1b\nret", 11),
}
R3000_TASK_FIELDS = (
    "modules periods period_cycles period_milliseconds sample_cycles worst_sample_cycles "
    "command_cycles flash_bytes ram_bytes stack_bytes total_cycles cold_period_cycles "
    "cold_total_cycles headroom entry_cycles exported_total_cycles exported_flash_bytes "
    "exported_ram_bytes dma_total_cycles"
)


def timing(cli, *arguments):
    return json.loads(cli("timing", "--format", "json", *arguments).stdout)


@pytest.mark.parametrize("name", OTHERS)
def test_a_call_has_the_instructions_that_its_listing_shows(name, tmp_path):
    processor, (code, expected) = PROCESSORS[name], LOOPS[name]
    (tmp_path / "loop.S").write_text(f".text\n.balign 4\n.globl counted\n{code}\n")
    (tmp_path / "main.c").write_text("int counted(void); int main(void) { return 0 * counted(); }")
    path = toolchain.link_harness([tmp_path / "main.c", tmp_path / "loop.S"], processor)
    addresses = trace(path, b"", processor)
    calls = call_cycles(Image(path, processor), addresses, np.ones_like(addresses), "counted")
    assert calls.tolist() == [expected]


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_the_trace_of_blocks_is_that_of_single_steps(name):
    processor = PROCESSORS[name]
    monitor = EmulatedMonitor(loaded_of(battery_monitor()).engine, processor)
    request = monitor.request(probe_rows(monitor, 2))
    stepping = replace(processor, options=f"-singlestep {processor.options}")
    blocks, steps = (trace(monitor.image, request, each) for each in (processor, stepping))
    assert len(steps) > 5000
    np.testing.assert_array_equal(blocks, steps)


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize("folder", ["model", pytest.param("*", marks=pytest.mark.verify)])
def test_frames_and_calls_are_those_that_the_compiler_reports(name, folder, tmp_path, monkeypatch):
    monkeypatch.setenv("CCACHE_DISABLE", "1")  # It keeps the object, but not the call graph.
    processor, objects, frames, edges = PROCESSORS[name], [], Counter(), set()
    for source in CSRC.glob(f"{folder}/*.c"):
        objects.append(tmp_path / f"{source.parent.name}-{source.stem}.o")
        flags = ["-fcallgraph-info=su", "-c", source, "-o", objects[-1]]
        toolchain.run([*toolchain.compiler(processor), *flags])
        graph = re.sub(r'"/[^"]*\.c:', '"', objects[-1].with_suffix(".ci").read_text())
        for function, size in re.findall(r'title: "(.+?)" label: .*?(\d+) bytes', graph):
            frames[function] += int(size)  # Static functions of one name count as one.
        edges |= set(re.findall(r'sourcename: "(.+?)" targetname: "(.+?)"', graph))
    keep = "-Wl,--no-gc-sections,-e,0,--unresolved-symbols=ignore-all"
    found, calls = Image(toolchain.link([*objects, keep], processor), processor)._call_graph
    assert len(frames) > 5 and {each: found[each] for each in frames} == dict(frames)
    within = {(caller, callee) for caller in calls for callee in calls[caller] if callee in frames}
    assert within == {edge for edge in edges if edge[1] in frames} != set()


@pytest.mark.parametrize("name", OTHERS)
def test_a_stack_with_no_bound_is_refused(name, tmp_path):
    (tmp_path / "f.c").write_text(
        "int loop(int x) { return x > 1 ? loop(x - 1) ^ loop(x - 2) * x : 1; }\n"
        "int through(int (*f)(void)) { return f() + 1; }\n"
        "int sized(int n) { volatile char a[n]; a[0] = 1; return a[n / 2]; }\n"
    )
    processor = PROCESSORS[name]
    path = toolchain.link([tmp_path / "f.c", "-Wl,--no-gc-sections,-e,loop"], processor)
    for function, cause in ("loop", "loop"), ("through", "<a pointer>"), ("sized", "<a frame"):
        with pytest.raises(stefdi.StefdiError, match=f"{function} > {cause}"):
            Image(path, processor).stack_bytes(function)


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_a_row_and_a_task_have_instructions_and_sizes_but_no_cycles(cli, name):
    battery_monitor().save("m.stef")
    row = timing(cli, "-m", "m.stef", "--target", name, "--profile")
    task = timing(cli, "-m", "m.stef", "--target", name, "--task")
    assert not [field for field in [*row, *task] if "cycles" in field or "seconds" in field]
    assert sum(row["profile"].values()) == row["instructions"] > 6 * 200
    assert row["code_bytes"] + row["model_bytes"] == row["flash_bytes"]
    assert task["modules"] == 1 and task["period_instructions"] < task["total_instructions"]
    assert row["flash_bytes"] < task["flash_bytes"] < task["exported_flash_bytes"]
    assert 6 * 188 < row["ram_bytes"] < task["ram_bytes"] < task["exported_ram_bytes"]
    assert 100 < row["stack_bytes"] < task["stack_bytes"] <= 4096  # what sections.ld sets aside


@pytest.mark.slow
def test_more_modules_cost_more_and_the_r3000s_fields_keep_their_places(cli):
    battery_monitor().save("m.stef")
    one, two = (timing(cli, "-m", "m.stef", "--task", *more) for more in ([], ["--modules", 2]))
    assert " ".join(one).startswith(f"{R3000_TASK_FIELDS} period_instructions")
    assert (one["modules"], two["modules"]) == (1, 2)
    assert one["period_instructions"] < one["period_cycles"] < two["period_cycles"]
    assert one["ram_bytes"] + 2 * 6 * 188 < two["ram_bytes"]


def test_a_classifiers_plan_has_the_modules_that_are_asked_for():
    plans = [task_plan(open_model("panel"), each) for each in (None, 1, 3)]
    assert [each.samples.shape[1] for each in plans] == [8, 1, 3]
    assert [each.conditions.shape[1] for each in plans] == [8, 1, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--task --modules 9", "from 1 to 8, not 9"),
        ("--task --modules 0", "from 1 to 8, not 0"),
        ("--modules 2", "--modules needs --task"),
        ("--target host", "r3000, cortex-m4, leon3, riscv32 or fpga, not 'host'"),
    ],
)
def test_a_wrong_option_is_named(cli, arguments, message):
    assert message in " ".join(cli("timing", *arguments.split(), status=1).stderr.split())
