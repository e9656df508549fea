/* The boot model, which is part of the image, and the plan, which stands in for the spacecraft. */
        .section .rodata.boot_model, "a"
        .globl  boot_model
boot_model:
        .incbin "model.stef"

        .section .plan, "a"
        .balign 4
        .globl  plan
plan:
        .incbin "plan.bin"

        .section .note.GNU-stack, "", %progbits
