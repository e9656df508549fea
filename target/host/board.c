/* The host as a board. There is no timer: a tick happens whenever the program idles. */
#include "../flight/board.h"

#include <stdio.h>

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
    putchar(character);
}

void board_halt(void)
{
    fflush(stdout);
}
