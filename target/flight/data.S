/* The boot model, which is part of the image, and the plan, which stands in for the spacecraft.
 * A plan may have 200 MB, which a compiler could not take as an array in C. */
#ifdef __APPLE__
/* Mach-O puts an underscore before each name of C, and names its sections in another way. */
#define SYMBOL(name) _##name
#define READ_ONLY(name) .const
#else
#define SYMBOL(name) name
#define READ_ONLY(name) .section name, "a"
#endif

        READ_ONLY(.rodata.boot_model)
        .globl  SYMBOL(boot_model)
SYMBOL(boot_model):
        .incbin "model.stef"

        READ_ONLY(.plan)
        .balign 4
        .globl  SYMBOL(plan)
SYMBOL(plan):
        .incbin "plan.bin"

#ifdef __ELF__
        .section .note.GNU-stack, "", %progbits
#endif
