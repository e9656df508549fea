/* Entry and system calls for a freestanding program under qemu-user. */
        .set    reorder
        .text

        .globl  __start
        .ent    __start
__start:
        addiu   $sp, $sp, -16           /* the callee's argument slots */
        jal     main
harness_exit:                           /* A whole trace reaches this label. */
        move    $a0, $v0
        li      $v0, 4001               /* exit */
        syscall
        .end    __start

        .macro  system_call name, number
        .globl  \name
        .ent    \name
\name:
        li      $v0, \number
        syscall
        beqz    $a3, 1f
        li      $v0, -1
1:      jr      $ra
        .end    \name
        .endm

        system_call linux_read, 4003
        system_call linux_write, 4004
