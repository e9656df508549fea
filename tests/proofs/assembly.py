from stefdi.flight import toolchain
from stefdi.flight.image import Image


def assembled(code):
    """An image of one function, `f`, with its instructions just as they are written."""
    source = toolchain.build_folder() / "f.S"
    source.write_text(f".set noreorder; .globl f; f: {code}\n.section .rodata; .word 0\n")
    return Image(toolchain.link([source, "-Wl,-e,f,--no-gc-sections"]))
