/* One row of a monitor, on any counts and ticks and with any bytes in its watchpoints. */
#include "eva.h"
#include "one_row.h"

int main(void)
{
    const stefdi_status opened = prepare();
    //@ assert opened == STEFDI_OK;
    FORGET(unknown);
    FORGET(work);
    const stefdi_status status = step();
    //@ assert status == STEFDI_OK;
    FORGET(unknown);
    (void)stefdi_monitor_cause(&model, unknown.watches, ANY(0, UINT32_MAX));
    Frama_C_show_each_judged();
    return 0;
}
