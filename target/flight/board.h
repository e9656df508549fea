/* What a board gives the flight program, and what it calls in return. */
#ifndef STEFDI_BOARD_H
#define STEFDI_BOARD_H

#include <stdint.h>

/* Interrupt `hz` times a second, calling `flight_tick` each time. */
void board_start_timer(uint32_t hz);
/* Let time pass, at most until the next interrupt. */
void board_idle(void);
/* A counter that wraps: microseconds, as nearly as the board can tell. */
uint32_t board_clock(void);
void board_put(char character);
void board_halt(void);

void flight_tick(void);
/* For an exception that is not an interrupt. */
void flight_crash(void);

#endif
