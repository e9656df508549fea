/* qemu-system-sparc -M leon3_generic: a LEON3, with GRLIB's UART, timers and interrupts. */
#include "../flight/board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x80000100u)
#define UART_STATUS REGISTER(0x80000104u)
#define UART_CONTROL REGISTER(0x80000108u)
#define UART_HAS_ROOM 4u
#define UART_TRANSMITS 2u
#define INTERRUPT_MASK REGISTER(0x80000240u)
#define TIMER_INTERRUPT 6
#define SCALER_RELOAD REGISTER(0x80000304u)
#define TIMER_COUNT(n) REGISTER(0x80000310u + 16 * (n))
#define TIMER_RELOAD(n) REGISTER(0x80000314u + 16 * (n))
#define TIMER_CONTROL(n) REGISTER(0x80000318u + 16 * (n))
#define TIMER_RUNS 7u /* enabled, restarting, and loaded now */
#define TIMER_INTERRUPTS 8u
#define CYCLES_A_MICROSECOND 40u

enum {
    TICK_TIMER,
    CLOCK_TIMER
};

void board_sleep(void); /* in start.S */

void board_start_timer(uint32_t hz)
{
    SCALER_RELOAD = CYCLES_A_MICROSECOND - 1;
    TIMER_RELOAD(CLOCK_TIMER) = UINT32_MAX;
    TIMER_CONTROL(CLOCK_TIMER) = TIMER_RUNS;
    TIMER_RELOAD(TICK_TIMER) = 1000000 / hz - 1;
    TIMER_CONTROL(TICK_TIMER) = TIMER_RUNS | TIMER_INTERRUPTS;
    INTERRUPT_MASK = 1u << TIMER_INTERRUPT;
}

void board_interrupt(void)
{
    flight_tick();
}

void board_idle(void)
{
    board_sleep();
}

uint32_t board_clock(void)
{
    return ~TIMER_COUNT(CLOCK_TIMER); /* it counts down */
}

void board_put(char character)
{
    UART_CONTROL = UART_TRANSMITS;
    while (!(UART_STATUS & UART_HAS_ROOM)) {
    }
    UART_DATA = (uint8_t)character;
}

/* Whoever reads the console ends the emulator. */
void board_halt(void)
{
    INTERRUPT_MASK = 0;
    for (;;) {
        board_sleep();
    }
}
