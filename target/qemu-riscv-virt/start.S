/* Machine mode, with one trap vector. */
#define TIMER_CAUSE 0x80000007
#define TIMER_ENABLED 0x80
#define INTERRUPTS_ENABLED 8
#define INTERRUPT_FRAME 64

        .option arch, +zicsr

/* Apply `operation` to each register that a C function may change. */
        .macro  each_scratch_register operation
        .set    slot, 0
        .irp    register, ra, t0, t1, t2, t3, t4, t5, t6, a0, a1, a2, a3, a4, a5, a6, a7
        \operation \register, slot(sp)
        .set    slot, slot + 4
        .endr
        .endm

        .section .vectors, "ax"
        .globl  reset
reset:
        la      sp, stack_top
        la      t0, trap
        csrw    mtvec, t0
        la      t0, bss_start
        la      t1, bss_end
1:      sw      zero, 0(t0)
        addi    t0, t0, 4
        bne     t0, t1, 1b
        call    main

        .balign 4
trap:
        addi    sp, sp, -INTERRUPT_FRAME
        each_scratch_register sw
        csrr    t0, mcause
        li      t1, TIMER_CAUSE
        beq     t0, t1, 1f
        call    flight_crash
1:      call    board_interrupt
        each_scratch_register lw
        addi    sp, sp, INTERRUPT_FRAME
        mret

        .globl  timer_enable
timer_enable:
        li      t0, TIMER_ENABLED
        csrs    mie, t0
        csrsi   mstatus, INTERRUPTS_ENABLED
        ret

        .globl  board_sleep
board_sleep:
        wfi
        ret
