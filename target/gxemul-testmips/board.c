/* gxemul -E testmips -C R3000. */
#include "../flight/board.h"

#define CONSOLE (*(volatile uint8_t *)0xB0000000u)
#define HALT (*(volatile uint8_t *)0xB0000010u)
#define TIMER_HZ (*(volatile uint32_t *)0xB5000100u)
#define TIMER_ACKNOWLEDGE (*(volatile uint32_t *)0xB5000110u)

/* The timer follows the host's clock, but interrupts at most once in 16,384 instructions, which is
 * a millisecond at 16 MHz. So each interrupt counts as a millisecond, however busy the host is, and
 * asking for more than 1,000 a second shortens a flight. */
#define INTERRUPTS_A_SECOND 1000
#define SPEED_UP 50

void timer_enable(void); /* in start.S */

static uint32_t microseconds_a_tick;
static uint32_t since_tick; /* microseconds */
static volatile uint32_t microseconds;
static volatile uint32_t is_idle;

void board_start_timer(uint32_t hz)
{
    microseconds_a_tick = 1000000 / hz;
    TIMER_HZ = INTERRUPTS_A_SECOND * SPEED_UP;
    timer_enable();
}

/* Time that the program would spend idle is skipped. */
void board_interrupt(void)
{
    TIMER_ACKNOWLEDGE = 1;
    const uint32_t passed =
        is_idle ? microseconds_a_tick - since_tick : 1000000 / INTERRUPTS_A_SECOND;
    microseconds += passed;
    since_tick += passed;
    if (since_tick >= microseconds_a_tick) {
        since_tick = 0;
        is_idle = 0;
        flight_tick();
    }
}

/* An R3000 has no instruction for sleeping. */
void board_idle(void)
{
    for (is_idle = 1; is_idle;) {
    }
}

/* Nor has it a cycle counter, so this moves a millisecond at a time. */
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
