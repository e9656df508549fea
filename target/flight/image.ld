/* Both boards load the image into RAM. On real hardware, .vectors, .text and .rodata are flash. */
ENTRY(reset)
STACK_BYTES = 2048;

SECTIONS
{
    /* An R3000 takes exceptions at 0x80000080 and a MIPS32 at 0x80000180. */
    .vectors 0x80000000 : { KEEP(*(.vectors)) }
    .text 0x80030000 : { *(.text .text.*) }
    .rodata : { *(.rodata .rodata.*) }
    .data : ALIGN(8) { *(.data .data.*) }
    .bss : ALIGN(8) {
        bss_start = .;
        *(.bss .bss.* COMMON)
        . = ALIGN(8);
        bss_end = .;
    }
    .stack (NOLOAD) : {
        . += STACK_BYTES;
        stack_top = .;
    }
    .plan : ALIGN(4096) { *(.plan) }
    /DISCARD/ : { *(.MIPS.abiflags .reginfo .pdr .comment .gnu.attributes .note.*) }
}
