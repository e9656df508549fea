/* One period of a matched-filter model, on any samples and conditions and after any history. The
 * scan of the samples is replaced by its contract, which eva_scan.c proves. */
#include "eva.h"
#include "one_period.h"
#include "sweep/sweep_scan.h"
#include "sweep/trend.h"

int32_t stefdi_sweep_scan(const int16_t *samples, const uint8_t *body, uint32_t blocks,
                          int32_t *sums)
{
    //@ assert \valid_read(samples + (0 .. SAMPLES - 1)) && \valid(sums + (0 .. BLOCKS));
    //@ assert body == model.filter && blocks == BLOCKS;
    Frama_C_make_unknown((char *)sums, (BLOCKS + 1) * sizeof *sums);
    if (ANY(0, 1)) {
        return Frama_C_interval(INT32_MIN, -1);
    }
    //@ loop unroll BLOCKS + 1;
    for (uint32_t i = 0; i <= BLOCKS; i++) {
        sums[i] = Frama_C_interval(-MAX_SUM, MAX_SUM);
    }
    return Frama_C_interval(0, INT32_MAX);
}

int main(void)
{
    const stefdi_status opened = prepare();
    //@ assert opened == STEFDI_OK;
    FORGET(unknown);
    FORGET(work);
#ifdef LAST_SIBLING
    /* With any of these it would be judged as siblings are, which is not proved. */
    unknown.group.reason = 0;
    unknown.group.outage = 0;
    unknown.group.trend.at_bound = ANY(0, 63) & ~STRETCH_AT_BOUND;
    unknown.trackers[0].disagreement = 0;
    unknown.trackers[0].trend.at_bound = 0;
#endif
    const stefdi_status status = step();
    //@ assert status == STEFDI_OK;
    Frama_C_show_each_judged();
    return 0;
}
