/* qemu-system-arm -M mps2-an386: a Cortex-M4, with SysTick and a CMSDK UART. */
#include "../flight/board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000u)
#define UART_STATE REGISTER(0x40004004u)
#define UART_CONTROL REGISTER(0x40004008u)
#define UART_DIVIDER REGISTER(0x40004010u)
#define UART_IS_FULL 1u
#define UART_TRANSMITS 1u
#define SYSTICK_CONTROL REGISTER(0xE000E010u)
#define SYSTICK_RELOAD REGISTER(0xE000E014u)
#define SYSTICK_COUNT REGISTER(0xE000E018u)
#define SYSTICK_INTERRUPTS 7u /* enabled, interrupting, and on the processor's clock */
/* The FPGA's free-running counter, and what divides the clock for it. */
#define COUNTER REGISTER(0x40028018u)
#define COUNTER_PRESCALE REGISTER(0x4002801Cu)
#define CYCLES_A_MICROSECOND 25u
#define BAUD 115200u

void board_sleep(void); /* in start.S */

void board_start_timer(uint32_t hz)
{
    COUNTER_PRESCALE = CYCLES_A_MICROSECOND - 1;
    SYSTICK_RELOAD = CYCLES_A_MICROSECOND * 1000000 / hz - 1;
    SYSTICK_COUNT = 0;
    SYSTICK_CONTROL = SYSTICK_INTERRUPTS;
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
    return COUNTER;
}

void board_put(char character)
{
    if (!(UART_CONTROL & UART_TRANSMITS)) {
        UART_DIVIDER = CYCLES_A_MICROSECOND * 1000000 / BAUD;
        UART_CONTROL = UART_TRANSMITS;
    }
    while (UART_STATE & UART_IS_FULL) {
    }
    UART_DATA = (uint8_t)character;
}

/* Whoever reads the console ends the emulator. */
void board_halt(void)
{
    SYSTICK_CONTROL = 0;
    for (;;) {
        board_sleep();
    }
}
