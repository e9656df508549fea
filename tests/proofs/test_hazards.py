import pytest

from stefdi.flight import toolchain
from stefdi.flight.hardware import BOARDS
from stefdi.flight.image import Image
from stefdi.support.resources import CSRC
from tests.flight.test_boards import short_plan
from tests.proofs.assembly import assembled
from tools.verify.hazards import hazards

KEEP_ALL = "-Wl,--no-gc-sections,-e,0"


def kinds(image):
    return {each.partition(" at ")[0] for each in hazards(image)}


@pytest.mark.slow
def test_the_library_has_no_hazard():
    image = Image(toolchain.link([*toolchain.library(), KEEP_ALL]))
    assert "stefdi_task_step" in image.symbols
    assert hazards(image) == []


@pytest.mark.slow
def test_nor_has_the_r3000_boards_image_with_its_interrupt():
    assert hazards(Image(short_plan().image(BOARDS["gxemul"]))) == []


@pytest.mark.parametrize(
    ("code", "kind"),
    [
        ("lw $2,0($4); addu $3,$2,$2", "load delay"),
        ("lbu $2,0($4); sw $2,0($5)", "load delay"),
        ("lh $2,0($4); beq $0,$2,f; nop", "load delay"),
        ("lw $31,0($4); jr $31; nop", "load delay"),
        ("mfc0 $26,$14; jr $26; nop", "load delay"),
        ("bnez $4,1f; lw $2,0($4); nop; 1: negu $3,$2", "load delay"),
        ("bnez $4,1f; lw $2,0($4); mult $3,$2; 1: nop", "load delay"),
        ("jr $31; lw $2,0($4)", "load delay"),
        ("mflo $2; mult $4,$5", "HI/LO"),
        ("mfhi $2; nop; divu $0,$4,$5", "HI/LO"),
        ("b 1f; mflo $2; nop; nop; 1: nop; mtlo $4", "HI/LO"),
        ("b f; b f; nop", "jump in a delay slot"),
        ("lw $2,0($4); nop; addu $3,$2,$2", None),
        ("lwl $2,0($4); lwr $2,3($4)", None),
        ("b 1f; lw $2,0($4); addu $3,$2,$2; 1: nop", None),
        ("mflo $2; nop; nop; mult $4,$5", None),
        ("mflo $2; mthi $4; nop", None),
    ],
)
def test_each_hazard_is_found_and_sound_code_passes(code, kind):
    assert kinds(assembled(f"{code}; nop; nop")) == {kind} - {None}


def test_the_core_built_for_a_processor_with_interlocks_has_both():
    sources = (
        CSRC / "features" / "prony.c",
        CSRC / "numeric" / "median.c",
        CSRC / "numeric" / "fixed.c",
    )
    image = Image(toolchain.link([*sources, "-march=mips32", KEEP_ALL]))
    assert kinds(image) == {"load delay", "HI/LO"}
