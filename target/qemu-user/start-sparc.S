/* Entry and system calls for a freestanding SPARC V8 program under qemu-user. */
        .text

        .globl  _start
_start:
        call    main
         sub    %sp, 96, %sp            /* the callee's argument slots */
harness_exit:                           /* A whole trace reaches this label. */
        mov     1, %g1                  /* exit */
        ta      0x10

        .macro  system_call name, number
        .globl  \name
\name:
        mov     \number, %g1
        ta      0x10
        bcs,a   1f
         mov    -1, %o0
1:      retl
         nop
        .endm

        system_call linux_read, 3
        system_call linux_write, 4

        .section .note.GNU-stack, "", %progbits
