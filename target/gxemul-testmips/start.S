/* The R3000's own exception model: one vector, and `rfe` in the delay slot of the return. */
#include "../flight/mips.h"

#define TIMER_ENABLED 0x1001    /* interrupt 4, and interrupts at all */

        .section .vectors, "ax"
        .org    0x80
exception_vector:
        j       interrupt

        .text
        .globl  reset
reset:
        mtc0    $zero, STATUS           /* leaves the boot vectors */
        prepare_memory
        jal     main

interrupt:
        handle_interrupt board_interrupt
        .set    push
        .set    noreorder
        mfc0    $k0, EPC
        nop
        jr      $k0
        rfe
        .set    pop

        .globl  timer_enable
timer_enable:
        li      $t0, TIMER_ENABLED
        mtc0    $t0, STATUS
        jr      $ra
