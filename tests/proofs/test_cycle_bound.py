import numpy as np
import pytest

from stefdi.core.loaded import open_model
from stefdi.flight import timing, toolchain
from stefdi.flight.cycles import cycles_of
from stefdi.flight.emulated import trace
from stefdi.flight.image import Image
from tests.proofs.assembly import assembled
from tools.verify import cycle_bound
from tools.verify.machine import NoBoundError
from tools.verify.values import only

pytestmark = pytest.mark.verify
ENGINE = open_model("panel").engine
COUNT_DOWN = "1: addiu $3,-1; bnez $3,1b; nop"
# Reads the period's memory from standard input, and runs it.
PROGRAM = """
#include "linux.h"
#include "one_period.h"
int main(void) { return prepare() || !read_all(&unknown, sizeof unknown) || step(); }
"""


@pytest.fixture(scope="module")
def bound():
    return cycle_bound.bound(ENGINE)


def test_the_bound_is_at_least_the_measured_worst_and_under_twice_it(bound):
    measured = cycle_bound.measured_worst(open_model("panel"))
    assert measured <= bound < 2 * measured


def test_on_known_input_the_analysis_counts_just_what_qemu_runs(tmp_path, bound):
    (tmp_path / "main.c").write_text(PROGRAM)
    flags = [*cycle_bound.period_flags(ENGINE, 1), f"-I{toolchain.QEMU_USER}", "-fno-inline"]
    library = toolchain.library(toolchain.stage_mask(ENGINE.data), with_task=False)
    program = [*flags, tmp_path / "main.c", *library]
    image = Image(toolchain.link_harness(program, toolchain.R3000))
    analysis, unknown = cycle_bound.Analysis(image), image.symbols["unknown"]
    rng, counted = np.random.default_rng(0), set()
    for samples, conditions in list(zip(*timing.probe_windows(ENGINE), strict=True))[::7]:
        lost = rng.random(samples.shape) < rng.choice([0, 0.1])
        counts = np.append(np.where(lost, -1, samples), np.resize(conditions, 8)).astype(">i2")
        memory = counts.tobytes() + rng.bytes(unknown.size - counts.nbytes)
        addresses = trace(image.path, memory)
        first = np.flatnonzero(addresses == image.symbols["step"].address)[0]
        end = first + np.flatnonzero(addresses[first:] == addresses[first - 1] + 4)[0]

        machine = analysis.fresh_machine()
        analysis.cycles("prepare", machine)
        for address, byte in enumerate(memory, unknown.address):
            machine.write(address, 1, only(byte))
        cycles = analysis.cycles("step", machine)
        assert cycles == cycles_of(image, addresses[first:end]).sum() <= bound
        counted.add(cycles)
    assert len(counted) > 10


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
