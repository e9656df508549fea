/* The code is built with -mflat, so it stays in one register window and a trap takes the next. */
#define TIMER_TRAP 0x16                 /* interrupt 6 */
#define PSR_RUNNING 0xA0                /* supervisor, traps on, every interrupt level open */
#define FRAME 96                        /* what a caller leaves for its callee */

        .macro  vectors count, handler
        .rept   \count
        ba      \handler
         mov    %psr, %l0
        nop
        nop
        .endr
        .endm

        .section .vectors, "ax"
        .balign 4096
trap_table:
        vectors 1, reset
        vectors (TIMER_TRAP-1), crash
        vectors 1, interrupt
        vectors (255-TIMER_TRAP), crash

        .text
        .globl  reset
reset:
        set     trap_table, %g1
        mov     %g1, %tbr
        mov     %g0, %wim
        mov     PSR_RUNNING, %psr
        set     bss_start, %g1
        set     bss_end, %g2
1:      add     %g1, 4, %g1
        cmp     %g1, %g2
        bne     1b
         clr    [%g1 - 4]
        set     stack_top - FRAME, %sp
        call    main
         nop

crash:
        call    flight_crash
         sub    %fp, FRAME, %sp

/* C keeps this window's locals and ins, so only the globals, Y and the flags need saving. */
interrupt:
        sub     %fp, FRAME + 32, %sp
        mov     %y, %l3
        st      %g1, [%sp + FRAME + 4]
        std     %g2, [%sp + FRAME + 8]
        std     %g4, [%sp + FRAME + 16]
        call    board_interrupt
         std    %g6, [%sp + FRAME + 24]
        mov     %l3, %y
        mov     %l0, %psr
        ld      [%sp + FRAME + 4], %g1
        ldd     [%sp + FRAME + 8], %g2
        ldd     [%sp + FRAME + 16], %g4
        ldd     [%sp + FRAME + 24], %g6
        jmp     %l1
         rett   %l2

        .globl  board_sleep
board_sleep:
        mov     %g0, %asr19             /* LEON's power-down, until an interrupt */
        retl
         nop

        .section .note.GNU-stack, "", %progbits
