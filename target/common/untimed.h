/* Three of a board's functions, for one with no timer or clock: a tick happens whenever the program
 * idles. Include it in that board's board.c. */
#ifndef STEFDI_UNTIMED_H
#define STEFDI_UNTIMED_H

#include "../flight/board.h"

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

#endif
