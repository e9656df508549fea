/* Entry and system calls for a freestanding RISC-V program under qemu-user. */
        .text

        .globl  _start
_start:
        .option push
        .option norelax
        la      gp, __global_pointer$
        .option pop
        call    main
harness_exit:                           /* A whole trace reaches this label. */
        li      a7, 93                  /* exit */
        ecall

        .macro  system_call name, number
        .globl  \name
\name:
        li      a7, \number
        ecall
        ret
        .endm

        system_call linux_read, 63
        system_call linux_write, 64
