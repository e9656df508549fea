#include "barrier.h"

void stefdi_barrier(void)
{
}
