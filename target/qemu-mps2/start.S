/* A Cortex-M saves the scratch registers itself, so its vectors point straight at C. */
        .syntax unified
        .thumb

        .section .vectors, "a"
        .word   stack_top
        .word   reset
        .rept   13                      /* from the NMI to PendSV */
        .word   flight_crash
        .endr
        .word   board_interrupt         /* SysTick */

        .text
        .globl  reset
        .thumb_func
reset:
        ldr     r0, =bss_start
        ldr     r1, =bss_end
        movs    r2, #0
1:      str     r2, [r0], #4
        cmp     r0, r1
        bne     1b
        bl      main

        .globl  board_sleep
        .thumb_func
board_sleep:
        wfi
        bx      lr
