/* QEMU 7.2 cannot run a Cortex-M as a Linux process. So a harness runs on the mps2-an386 board, and
 * gets linux.h's two calls from semihosting. */
#define SYS_OPEN 1
#define SYS_WRITE 5
#define SYS_READ 6
#define SYS_EXIT_EXTENDED 0x20
#define APPLICATION_EXIT 0x20026
#define MODE_READ 0
#define MODE_WRITE 4
#define CRASHED 255

        .syntax unified
        .thumb

        .section .vectors, "a"
        .word   stack_top
        .word   reset
        .rept   14
        .word   crash
        .endr

/* The operation's arguments are r1 to r3, and its result is r0. */
        .macro  semihost operation
        push    {r1-r3}
        movs    r0, #\operation
        mov     r1, sp
        bkpt    0xAB
        pop     {r1-r3}
        .endm

        .text
        .globl  reset
        .thumb_func
reset:
        ldr     r4, =handles
        ldr     r1, =console
        movs    r2, #MODE_READ
        movs    r3, #3
        semihost SYS_OPEN
        str     r0, [r4]
        movs    r2, #MODE_WRITE
        semihost SYS_OPEN
        str     r0, [r4, #4]
        bl      main
harness_exit:                           /* A whole trace reaches this label. */
        mov     r2, r0
        ldr     r1, =APPLICATION_EXIT
        semihost SYS_EXIT_EXTENDED

        .thumb_func
crash:
        movs    r0, #CRASHED
        b       harness_exit

        .macro  transfer name, operation
        .globl  \name
        .thumb_func
\name:
        mov     r3, r2
        mov     r2, r1
        ldr     r1, =handles
        ldr     r1, [r1, r0, lsl #2]
        semihost \operation
        subs    r0, r3, r0              /* it answers with the bytes that are left */
        bx      lr
        .endm

        transfer linux_read, SYS_READ
        transfer linux_write, SYS_WRITE

        .section .rodata
console:
        .asciz  ":tt"

        .bss
        .balign 4
handles:                                /* of standard input and output */
        .space  8
