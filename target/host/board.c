/* The host as a board. */
#include <stdio.h>

#include "../common/untimed.h"

void board_put(char character)
{
    putchar(character);
}

void board_halt(void)
{
    fflush(stdout);
}
