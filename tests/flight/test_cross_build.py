import shutil

import numpy as np
import pytest

import stefdi
from stefdi.core.engine import MISSING, Evidence
from stefdi.core.loaded import loaded_of, open_model
from stefdi.flight import toolchain
from stefdi.flight.cycles import cycles_of
from stefdi.flight.emulated import EmulatedEngine
from stefdi.flight.hardware import R3000, R3000_LITTLE
from stefdi.flight.image import Image
from stefdi.flight.timing import core_image, probe_windows
from stefdi.flight.toolchain import QEMU_USER
from stefdi.flight.traces import trace
from stefdi.inference.timing_analysis import cost_of
from stefdi.support.resources import CSRC
from tests.reference import ac_model
from tools.data.panel_windows import ORBIT_DOMAIN, draw_points, draw_windows


def many_windows(model):
    """Over 10,000 for the panel's models: simulated, extreme, and any counts at all."""
    rng, engine = np.random.default_rng(0), loaded_of(model).engine
    shape = 600, engine.channels, engine.window
    parts = [
        probe_windows(engine),
        (rng.integers(0, 32768, shape), rng.integers(0, 32768, (600, engine.conditions))),
        (rng.integers(-32768, 32768, shape), rng.integers(-32768, 32768, (600, engine.conditions))),
        (16384 + rng.integers(-2, 3, shape), rng.integers(16384, 20000, (600, engine.conditions))),
    ]
    if engine.window == 500:
        windows = draw_windows(draw_points(ORBIT_DOMAIN, 400, rng), (0, 0.6), 1, rng, repeats=2)
        parts.append(
            loaded_of(model).counts(
                windows.power[:, None], windows.conditions[:, : engine.conditions]
            )
        )
    return [np.concatenate(part).astype(np.int16) for part in zip(*parts, strict=True)]


@pytest.mark.parametrize("processor", [R3000, R3000_LITTLE], ids=["big-endian", "little-endian"])
@pytest.mark.parametrize("name", ["panel", "panel-paper", "ac"])
def test_mips_gives_the_hosts_bits(name, processor):
    model = ac_model() if name == "ac" else stefdi.load(name)
    samples, conditions = many_windows(model)
    assert name == "ac" or len(samples) > 10_000
    runs = np.arange(len(samples)) // 2 % 11
    expected = loaded_of(model).engine.run(samples, conditions, runs, with_features=True)
    emulated, evidence = EmulatedEngine(loaded_of(model).engine, processor), Evidence()
    for part in np.array_split(np.arange(len(samples)), 2):
        found = emulated.run(
            samples[part], conditions[part], runs[part], evidence, with_features=True
        )
        for field in ("features", "scores", "verdicts", "details"):
            np.testing.assert_array_equal(getattr(found, field), getattr(expected, field)[part])


@pytest.mark.parametrize("processor", [R3000, R3000_LITTLE], ids=["big-endian", "little-endian"])
def test_mips_gives_the_hosts_bits_for_siblings(processor):
    engine, rng = open_model("panel").engine, np.random.default_rng(0)
    orbit = stefdi.simulate_panel(
        faults=["B2"], runs=1, orbit=60, onset=20, modules=4, siblings=True, disturbances="all"
    ).sort_values("module", kind="stable")
    columns = (
        orbit.iloc[:, 2:5].to_numpy().reshape(4, -1, 500, 3).swapaxes(0, 1).reshape(-1, 500, 3)
    )
    samples, conditions = open_model("panel").counts(
        columns[:, None, :, 0], columns[..., 1:].mean(1)
    )
    samples[200:][rng.random(samples[200:].shape) < 0.05] = MISSING
    conditions[400:, 0] = MISSING
    period, module = np.divmod(np.arange(len(samples)), 4)
    expected, found = (
        each.run(samples, conditions, module, periods=np.c_[0 * period, period], with_features=True)
        for each in (engine, EmulatedEngine(engine, processor))
    )
    assert len(np.unique(expected.confirmed)) >= 4
    for field in ("features", "verdicts", "details"):
        np.testing.assert_array_equal(getattr(found, field), getattr(expected, field))


def relocatable(objects):
    return Image(toolchain.link(["-r", "-Wl,--no-gc-sections", *objects]))


def test_the_library_is_mips_i_with_nothing_undefined_and_no_mutable_global():
    library = relocatable(toolchain.library())
    assert library.foreign() == []
    assert "stefdi_task_step" in library.symbols
    assert not [
        s for s in library.symbols.values() if s.size and s.section.startswith((".data", ".bss"))
    ]


@pytest.mark.parametrize(
    ("body", "flags", "found"),
    [
        ("return __builtin_clz(x);", ["-march=mips32r2"], "clz in f"),
        ("return x * x;", ["-march=mips32"], "mul in f"),
        ("return x * 1.5f;", ["-mhard-float"], "mul.s in f"),
        ("return x * 1.5f;", [], "undefined symbol __mulsf3"),
        ("return 99999999999LL / x;", [], "undefined symbol __divdi3"),
    ],
)
def test_that_check_can_fail(tmp_path, body, flags, found):
    (tmp_path / "f.c").write_text(f"int f(int x) {{ {body} }}")
    usual = [
        flag for flag in toolchain.compiler() if "-mhard-float" not in flags or "soft" not in flag
    ]
    toolchain.run([*usual, *flags, "-c", tmp_path / "f.c", "-o", tmp_path / "f.o"])
    assert found in Image(tmp_path / "f.o").foreign()


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_the_library_compiles_without_a_warning(compiler):
    warnings = "-Wall -Wextra -Wconversion -Wshadow -Wmissing-prototypes -Wvla -pedantic -Werror"
    sources = sorted(CSRC.glob("*/*.c"))
    command = [compiler, "-std=c99", *warnings.split(), f"-I{CSRC}/include", "-fsyntax-only"]
    assert toolchain.run([*command, *sources]) == b""


def test_a_stage_that_a_model_does_not_use_is_not_linked(panel):
    paper, default = (
        core_image(loaded_of(model).engine).symbols for model in (stefdi.load("panel-paper"), panel)
    )
    assert "stefdi_sweep_measure" in default and "stefdi_sweep_measure" not in paper
    assert "stefdi_segment_energy" in paper and "stefdi_segment_energy" not in default


def test_the_trace_and_the_cycle_model_on_code_counted_by_hand(tmp_path):
    (tmp_path / "main.S").write_text(
        ".set noreorder\n.globl main\nmain: li $8, 2\n"
        "1: mult $8, $8\naddiu $8, $8, -1\nmflo $9\nmfhi $9\nbnez $8, 1b\nnop\n"
        "divu $0, $9, $29\nmflo $2\njr $31\nnop\n"
    )
    image = Image(toolchain.link([QEMU_USER / "start.S", tmp_path / "main.S"]))
    addresses = trace(image.path, b"")
    in_main = [image.instructions[address].function == "main" for address in addresses]
    loop = [1, 1, 11, 1, 1, 1]
    assert cycles_of(image, addresses)[in_main].tolist() == [1, *loop, *loop, 1, 35, 1, 1]


def test_the_stack_bound_adds_frames_and_refuses_recursion(tmp_path):
    (tmp_path / "f.c").write_text(
        "#define KEEP __attribute__((noipa))\n"
        "KEEP int leaf(int x) { volatile int a[100]; a[x] = x; return a[0]; }\n"
        "KEEP int top(int x) { volatile int a[50]; a[x] = leaf(x); return a[0]; }\n"
        "KEEP int loop(int x) { return x > 1 ? loop(x - 1) ^ loop(x - 2) * x : 1; }\n"
        "int __start(int x) { return top(x) + loop(x); }\n"
    )
    image = Image(toolchain.link([tmp_path / "f.c"]))
    assert 600 <= image.stack_bytes("top") <= 660
    with pytest.raises(stefdi.StefdiError, match="loop > loop"):
        image.stack_bytes("__start")


@pytest.mark.slow
def test_panel_keeps_its_budgets_and_beats_the_float_peer(panel):
    from tools.bench.peer_cycles import healthy_path, peer_cost

    cost, peer = cost_of(loaded_of(panel)), peer_cost(published=False, takes_counts=True)
    assert cost.instructions < cost.cycles <= 8000 and cost.cycles <= cost.bridged_cycles <= 9400
    cycles, hot_path_bytes = healthy_path()
    assert cycles <= 7300 and hot_path_bytes <= 4608
    assert cost.flash_bytes <= 30 * 1024  # with siblings, gain following and timeouts
    assert cost.ram_bytes + cost.stack_bytes <= 2 * 1024
    assert peer.agreement > 0.95 and cost.cycles <= 0.6 * peer.cycles


@pytest.mark.slow
def test_panel_prony_keeps_its_budgets_and_beats_the_float_peer():
    from tools.bench.peer_cycles import peer_cost

    cost, peer = cost_of(open_model("panel-prony")), peer_cost(published=True, takes_counts=True)
    assert cost.cycles <= 7800 and cost.cycles <= cost.bridged_cycles <= 11_500
    assert cost.flash_bytes <= 12 * 1024 and cost.ram_bytes + cost.stack_bytes <= 1200
    assert peer.agreement > 0.95 and cost.cycles <= 0.67 * peer.cycles


@pytest.mark.slow
def test_the_published_method_keeps_its_budget():
    assert cost_of(open_model("panel-paper")).cycles <= 24_000


def test_without_the_toolchain_the_message_names_the_packages(cli, monkeypatch):
    cli("simulate", "panel", "-o", "p.csv", "--runs", 1, "--windows", 1)
    monkeypatch.setattr(shutil, "which", lambda tool: None)
    assert "apt-get install gcc-mips-linux-gnu qemu-user" in cli("timing", status=1).stderr
    assert "qemu-user" in cli("diagnose", "p.csv", "--target", "r3000", status=1).stderr
    assert "qemu-system-mips" in cli("fly", "p.csv", status=1).stderr
    assert "install: gcc-mips-linux-gnu" in cli("demo").stdout
    assert "A5" in cli("diagnose", "p.csv", "--report", "r.html").stdout
