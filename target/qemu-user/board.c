/* qemu-user as a board, for tracing the task's instructions. */
#include "../common/untimed.h"
#include "linux.h"

static char console[4096];
static size_t used;

void board_put(char character)
{
    console[used++] = character;
    if (used == sizeof console) {
        board_halt();
    }
}

void board_halt(void)
{
    (void)write_all(console, used);
    used = 0;
}
