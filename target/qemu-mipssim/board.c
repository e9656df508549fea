/* qemu-system-mips -M mipssim. With -icount its time is counted in instructions, so it repeats. */
#include "../flight/board.h"

#define UART_DATA (*(volatile uint8_t *)0xBFD003F8u)
#define UART_STATUS (*(volatile uint8_t *)0xBFD003FDu)
#define UART_HAS_ROOM 0x20
#define COUNTS_A_MICROSECOND 6 /* Count runs at half of the 12 MHz clock */

/* QEMU 7.2 hangs if Count still equals Compare when it handles the expiry. At 256 ns an instruction
 * and 166 ns a count, some counts fall between instructions, in a pattern that repeats every 128.
 * So every deadline is one of those, and the board never uses `wait`, which wakes on the count. */
#define COUNT_PATTERN 128u

/* In start.S. */
uint32_t timer_unseen_count(void);
uint32_t timer_count(void);
void timer_set_compare(uint32_t count);
void timer_enable(void);

static uint32_t counts_a_tick;
static uint32_t microseconds_a_tick;
static volatile uint32_t next_count;
static volatile uint32_t microseconds; /* at the last interrupt */

void board_start_timer(uint32_t hz)
{
    microseconds_a_tick = 1000000 / hz;
    counts_a_tick = (microseconds_a_tick * COUNTS_A_MICROSECOND | (COUNT_PATTERN - 1)) + 1;
    next_count = timer_unseen_count() + counts_a_tick;
    timer_set_compare(next_count);
    timer_enable();
}

void board_interrupt(void)
{
    /* From the last deadline, not from now, so that lateness never adds up. */
    next_count += counts_a_tick;
    timer_set_compare(next_count);
    microseconds += microseconds_a_tick;
    flight_tick();
}

void board_idle(void)
{
    for (const uint32_t before = microseconds; microseconds == before;) {
    }
}

uint32_t board_clock(void)
{
    uint32_t base;
    uint32_t counts;
    do {
        base = microseconds;
        counts = timer_count() - (next_count - counts_a_tick);
    } while (base != microseconds);
    return base + counts / COUNTS_A_MICROSECOND;
}

void board_put(char character)
{
    while (!(UART_STATUS & UART_HAS_ROOM)) {
    }
    UART_DATA = (uint8_t)character;
}

/* This board cannot switch itself off; whoever reads the console ends it. */
void board_halt(void)
{
    for (;;) {
        board_idle();
    }
}
