/* The image of a board whose image.ld names three regions: CODE, RAM and PLAN. The emulator loads
 * .data in place; on real hardware the start-up code would copy it from flash. */
ENTRY(reset)
STACK_BYTES = 4096;

SECTIONS
{
    .text : { KEEP(*(.vectors)) *(.text .text.*) } > CODE
    .rodata : { *(.rodata .rodata.* .srodata .srodata.*) } > CODE
    /* First, so that an overflow spoils none of the task's memory. */
    .stack (NOLOAD) : {
        . += STACK_BYTES;
        stack_top = .;
    } > RAM
    .data : { *(.data .data.* .sdata .sdata.*) } > RAM
    .bss : ALIGN(8) {
        bss_start = .;
        *(.bss .bss.* .sbss .sbss.* COMMON)
        . = ALIGN(8);
        bss_end = .;
    } > RAM
    .plan : { *(.plan) } > PLAN
    /DISCARD/ : { *(.comment .eh_frame .note.*) }
}
