/* qemu-system-riscv32 -M virt: an RV32IMAC, with the CLINT's timer and a 16550 UART. */
#include "../flight/board.h"

#define UART_DATA (*(volatile uint8_t *)0x10000000u)
#define UART_STATUS (*(volatile uint8_t *)0x10000005u)
#define UART_HAS_ROOM 0x20
/* Each is 64 bits, with the low word first. */
#define TIME ((volatile uint32_t *)0x0200BFF8u)
#define DEADLINE ((volatile uint32_t *)0x02004000u)
#define COUNTS_A_MICROSECOND 10u

/* In start.S. */
void timer_enable(void);
void board_sleep(void);

static uint32_t microseconds_a_tick;
static uint64_t next_count;
static volatile uint32_t microseconds; /* at the last interrupt */
static volatile uint32_t last_count;   /* the timer's count at that interrupt */

/* From the last deadline, not from now, so that lateness never adds up. */
static void set_next_deadline(void)
{
    last_count = (uint32_t)next_count;
    next_count += microseconds_a_tick * COUNTS_A_MICROSECOND;
    DEADLINE[1] = (uint32_t)(next_count >> 32);
    DEADLINE[0] = (uint32_t)next_count;
}

void board_start_timer(uint32_t hz)
{
    microseconds_a_tick = 1000000 / hz;
    next_count = TIME[0]; /* the high word is 0 for 7 minutes after a reset */
    set_next_deadline();
    timer_enable();
}

void board_interrupt(void)
{
    set_next_deadline();
    microseconds += microseconds_a_tick;
    flight_tick();
}

void board_idle(void)
{
    board_sleep();
}

uint32_t board_clock(void)
{
    uint32_t base;
    uint32_t counts;
    do {
        base = microseconds;
        counts = TIME[0] - last_count;
    } while (base != microseconds);
    return base + counts / COUNTS_A_MICROSECOND;
}

void board_put(char character)
{
    while (!(UART_STATUS & UART_HAS_ROOM)) {
    }
    UART_DATA = (uint8_t)character;
}

/* Whoever reads the console ends the emulator. */
void board_halt(void)
{
    DEADLINE[1] = UINT32_MAX;
    for (;;) {
        board_sleep();
    }
}
