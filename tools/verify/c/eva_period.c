/* One period of a given classifier, on any samples and conditions and after any history. */
#include "eva.h"
#include "one_period.h"

int main(void)
{
    const stefdi_status opened = prepare();
    //@ assert opened == STEFDI_OK;
    FORGET(unknown);
    FORGET(work);
    const stefdi_status status = step();
    //@ assert status == STEFDI_OK;
    Frama_C_show_each_judged();
    return 0;
}
