/* qemu-user as a board, for tracing the task's instructions. It ticks like the host's board. */
#include "../flight/board.h"

#include "linux.h"

static char console[4096];
static size_t used;

void board_start_timer(uint32_t hz)
{
    (void)hz;
}

void board_idle(void)
{
    flight_tick();
}

uint32_t board_clock(void)
{
    return 0;
}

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
