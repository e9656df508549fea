/* A harness has no plan, so it gets the board's largest memory. QEMU starts that at zero. */
MEMORY
{
    CODE : ORIGIN = 0x00000000, LENGTH = 4M
    PLAN : ORIGIN = 0x20000000, LENGTH = 4M
    RAM : ORIGIN = 0x21000000, LENGTH = 16M
}
INCLUDE sections.ld
