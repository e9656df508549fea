/* gxemul -E testmips -C R3000. */
#include "../flight/board.h"

#define CONSOLE (*(volatile uint8_t *)0xB0000000u)
#define HALT (*(volatile uint8_t *)0xB0000010u)
#define TIMER_HZ (*(volatile uint32_t *)0xB5000100u)
#define TIMER_ACKNOWLEDGE (*(volatile uint32_t *)0xB5000110u)

/* The timer follows the host's clock, but interrupts at most once in 16,384 instructions. So asking
 * for more than the real rate shortens a flight, and still leaves a tick as long as at 16 MHz. */
#define SPEED_UP 50

void timer_enable(void); /* in start.S */

static uint32_t microseconds_a_tick;
static volatile uint32_t microseconds;

void board_start_timer(uint32_t hz)
{
    microseconds_a_tick = 1000000 / hz;
    TIMER_HZ = hz * SPEED_UP;
    timer_enable();
}

void board_interrupt(void)
{
    TIMER_ACKNOWLEDGE = 1;
    microseconds += microseconds_a_tick;
    flight_tick();
}

/* An R3000 has no instruction for sleeping. */
void board_idle(void)
{
}

/* Nor has it a cycle counter, so this moves a tick at a time. */
uint32_t board_clock(void)
{
    return microseconds;
}

void board_put(char character)
{
    CONSOLE = (uint8_t)character;
}

void board_halt(void)
{
    for (;;) {
        HALT = 0;
    }
}
