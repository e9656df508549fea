/* The scan of any samples keeps the contract that eva_period.c takes for it. `scan_any` has
 * remove_spike replaced by a contract too, which `spike_any` proves. */
#include "eva.h"
#include "one_period.h"

#define MAX_READING (MAX_SUM / 2)

/*@ requires sums + 1 <= block <= last && last == sums + BLOCKS && 0 <= reading <= MAX_READING;
    requires SUMS_WITHIN(MAX_SUM / 2);
    assigns sums[0 .. BLOCKS] \from \nothing;
    ensures SUMS_WITHIN(MAX_SUM); */
static inline void remove_spike(int32_t *block, int32_t *sums, int32_t *last, int32_t reading);

#include "sweep/sweep_scan.c"

static int32_t sums[BLOCKS + 1];

void scan_any(void)
{
    (void)prepare();
    const int16_t *const samples = (const int16_t *)any_bytes(SAMPLES * sizeof *samples);
    FORGET(sums);
    const int32_t readings = stefdi_sweep_scan(samples, model.filter, BLOCKS, sums);
    if (readings >= 0) {
        //@ assert SUMS_WITHIN(MAX_SUM);
        Frama_C_show_each_scan_any();
    }
}

void spike_any(void)
{
    for (uint32_t block = 1; block <= BLOCKS; block++) {
        for (uint32_t i = 0; i <= BLOCKS; i++) {
            sums[i] = Frama_C_interval(-MAX_SUM / 2, MAX_SUM / 2);
        }
        remove_spike(sums + block, sums, sums + BLOCKS, Frama_C_interval(0, MAX_READING));
    }
    Frama_C_show_each_spike_any();
}
