import numpy as np
import pytest

from stefdi.core.loaded import open_model
from stefdi.flight import timing, toolchain
from stefdi.flight.cycles import cycles_of
from stefdi.flight.emulated_monitor import EmulatedMonitor
from stefdi.flight.image import Image
from stefdi.flight.monitor_timing import probe_rows
from stefdi.flight.traces import trace
from tests.proofs.assembly import assembled
from tools.verify import cycle_bound
from tools.verify.craft_cost import craft_monitor
from tools.verify.machine import NoBoundError
from tools.verify.related_model import related_model
from tools.verify.values import only

pytestmark = pytest.mark.verify
ENGINE = open_model("panel").engine
COUNT_DOWN = "1: addiu $3,-1; bnez $3,1b; nop"
# Reads the period's memory from standard input, and runs it.
PROGRAM = """
#include "linux.h"
int main(void) { return prepare() || !read_all(&unknown, sizeof unknown) || step(); }
"""


@pytest.fixture(scope="module")
def bound():
    return cycle_bound.bound(ENGINE)


def test_the_bound_is_at_least_the_measured_worst_and_under_twice_it(bound):
    measured = cycle_bound.measured_worst(open_model("panel"))
    assert measured <= bound < 2 * measured


def test_panel_prony_has_such_a_bound_too():
    model = open_model("panel-prony")
    measured = cycle_bound.measured_worst(model)
    assert measured <= cycle_bound.bound(model.engine) < 2 * measured


def harness(folder, engine, header):
    (folder / "main.c").write_text(f'#include "{header}"{PROGRAM}')
    flags = [*cycle_bound.period_flags(engine, 1), f"-I{toolchain.QEMU_USER}", "-fno-inline"]
    library = toolchain.library(toolchain.stage_mask(engine.data), with_task=False)
    return Image(toolchain.link_harness([*flags, folder / "main.c", *library], toolchain.R3000))


def checked_cycles(analysis, memory):
    """What the analysis counts with this in `unknown`, which must be what QEMU runs."""
    image = analysis.image
    addresses = trace(image.path, memory)
    first = np.flatnonzero(addresses == image.symbols["step"].address)[0]
    end = first + np.flatnonzero(addresses[first:] == addresses[first - 1] + 4)[0]
    machine = analysis.fresh_machine()
    analysis.cycles("prepare", machine)
    for address, byte in enumerate(memory, image.symbols["unknown"].address):
        machine.write(address, 1, only(byte))
    cycles = analysis.cycles("step", machine)
    assert cycles == cycles_of(image, addresses[first:end]).sum()
    return cycles


def test_on_known_input_the_analysis_counts_just_what_qemu_runs(tmp_path, bound):
    image = harness(tmp_path, ENGINE, "one_period.h")
    analysis, unknown = cycle_bound.Analysis(image), image.symbols["unknown"]
    rng, counted = np.random.default_rng(0), set()
    for samples, conditions in list(zip(*timing.probe_windows(ENGINE), strict=True))[::7]:
        lost = rng.random(samples.shape) < rng.choice([0, 0.1])
        counts = np.append(np.where(lost, -1, samples), np.resize(conditions, 8)).astype(">i2")
        memory = counts.tobytes() + rng.bytes(unknown.size - counts.nbytes)
        counted.add(checked_cycles(analysis, memory))
    assert len(counted) > 10 and max(counted) <= bound


@pytest.mark.parametrize(
    ("make", "most"),
    [(related_model, 20_000), (lambda: related_model(True), 35_000), (craft_monitor, 150_000)],
    ids=["relations", "siblings", "craft"],
)
def test_a_monitors_row_has_a_bound_that_is_at_least_its_measured_worst(make, most):
    assert cycle_bound.measured_worst(make()) <= cycle_bound.bound(make().engine) <= most


def test_on_any_state_the_analysis_counts_just_what_qemu_runs_of_a_monitors_row(tmp_path):
    engine = related_model(with_siblings=True).engine
    bound, image = cycle_bound.bound(engine), harness(tmp_path, engine, "one_row.h")
    analysis, rng = cycle_bound.Analysis(image), np.random.default_rng(0)
    counted = set()
    for state, counts, _ in probe_rows(EmulatedMonitor(engine), 12):
        # A saved watchpoint is big-endian, as the R3000's own is.
        memory = (1).to_bytes(4) + state.tobytes() + counts.astype(">i2").tobytes()
        memory += rng.bytes(image.symbols["unknown"].size - len(memory))
        counted.add(checked_cycles(analysis, memory))
    assert len(counted) > 6 and max(counted) <= bound


def cycles(code):
    analysis = cycle_bound.Analysis(assembled(f"{code}; jr $31; move $2,$0"), max_steps=5000)
    return analysis.cycles("f", analysis.fresh_machine()) - 2


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("beqz $4,1f; nop; nop; nop; 1:", 4),
        ("beqz $4,1f; nop; mult $4,$4; 1: mflo $3", 15),
        ("li $3,5; 1: addiu $3,-1; bnez $3,1b; nop", 16),
        ("sltiu $3,$4,5; beqz $3,2f; nop; 1: bnez $4,1b; addiu $4,-1; 2:", 13),
        # Of two slow arms that exclude each other, only the slower counts.
        ("beqz $4,1f; li $3,0; li $3,1; nop; 1: bnez $3,2f; nop; nop; nop; nop; 2:", 7),
        # A comparison may overwrite its bound. An index times three is no sum of two indices.
        ("li $3,5; sltu $3,$4,$3; beqz $3,2f; nop; 1: bnez $4,1b; addiu $4,-1; 2:", 14),
        ("sltiu $4,$4,9; sll $3,$4,2; subu $3,$3,$4; addiu $3,1; " + COUNT_DOWN, 16),
        # A store of one byte changes that byte of a word, and no other.
        ("li $3,0x302; sw $3,0($29); sb $4,2($29); lbu $3,3($29); nop; " + COUNT_DOWN, 11),
        ("li $3,0x302; sw $3,0($29); sb $0,2($29); lw $3,0($29); nop; " + COUNT_DOWN, 11),
    ],
)
def test_small_programs_get_their_true_worst(code, expected):
    assert cycles(code) == expected


@pytest.mark.parametrize(
    ("code", "why"),
    [
        ("1: bnez $4,1b; addiu $4,-1", "may never end"),
        ("sw $0,0($4)", "could go anywhere"),
        ("jalr $4; nop", "cannot be followed"),
        ("syscall", "not modelled"),
    ],
)
def test_what_cannot_be_bounded_is_refused(code, why):
    with pytest.raises(NoBoundError, match=why):
        cycles(code)
