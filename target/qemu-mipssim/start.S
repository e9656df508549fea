/* QEMU has no R3000, so this port alone uses a MIPS32's timer and `eret`. */
#include "../flight/mips.h"

#define COUNT $9
#define COMPARE $11
#define TIMER_ENABLED 0x8001    /* interrupt 7, and interrupts at all */

        .section .vectors, "ax"
        .org    0x180
exception_vector:
        j       interrupt

        .text
        .globl  reset
reset:
        mtc0    $zero, STATUS           /* leaves the error level and the boot vectors */
        prepare_memory
        jal     main

interrupt:
        handle_interrupt board_interrupt
        .set    push
        .set    mips32
        eret
        .set    pop

        .globl  timer_count
timer_count:
        mfc0    $v0, COUNT
        jr      $ra

/* A value that Count has just passed between two instructions, if there is one. */
        .globl  timer_unseen_count
timer_unseen_count:
        li      $t1, 16
1:      mfc0    $v0, COUNT
        mfc0    $v1, COUNT
        addiu   $v0, $v0, 1
        bne     $v0, $v1, 2f
        addiu   $t1, $t1, -1
        bnez    $t1, 1b
2:      jr      $ra

        .globl  timer_set_compare
timer_set_compare:
        mtc0    $a0, COMPARE
        jr      $ra

        .globl  timer_enable
timer_enable:
        li      $t0, TIMER_ENABLED
        mtc0    $t0, STATUS
        jr      $ra
