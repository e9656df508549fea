/* Assembler macros that both MIPS boards share. Only MIPS I. */
/* clang-format off */
#define STATUS $12
#define CAUSE $13
#define EPC $14
#define INTERRUPT_FRAME 96

/* Set up the stack and clear the zeroed data. */
        .macro  prepare_memory
        la      $sp, stack_top - 16
        la      $t0, bss_start
        la      $t1, bss_end
1:      sw      $zero, 0($t0)
        addiu   $t0, $t0, 4
        bne     $t0, $t1, 1b
        .endm

/* Apply `operation` to each register that a C function may change, above its argument slots. */
        .macro  each_scratch_register operation
        .set    slot, 16
        .irp    register, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 24, 25, 31
        \operation $\register, slot($sp)
        .set    slot, slot + 4
        .endr
        .endm

/* Call `handler` on the interrupted code's stack, and leave every register as it was.
 * Any exception that is not an interrupt goes to `flight_crash`. */
        .macro  handle_interrupt handler
        .set    push
        .set    noat
        .set    noreorder
        mfc0    $k0, CAUSE
        addiu   $sp, $sp, -INTERRUPT_FRAME
        andi    $k0, $k0, 0x7c
        beqz    $k0, 1f
        nop
        j       flight_crash
        nop
1:      each_scratch_register sw
        mfhi    $t0
        mflo    $t1
        sw      $t0, 88($sp)
        jal     \handler
        sw      $t1, 92($sp)
        lw      $t0, 88($sp)
        lw      $t1, 92($sp)
        mthi    $t0
        mtlo    $t1
        each_scratch_register lw
        addiu   $sp, $sp, INTERRUPT_FRAME
        .set    pop
        .endm
