/* The host's loop over a monitor's rows. cffi reads this file too, so it holds declarations alone.
 */

typedef struct {
    stefdi_finding finding;
    int16_t cause; /* as `stefdi_monitor_cause` gives it */
} batch_finding;

/* `states` holds each run's watchpoints as saved, and `runs[i]` is row i's index in it. `watches`
 * is scratch for one run's. `findings` gets each watch's for each row, and so does `measures`
 * unless that is null. */
void batch_monitor(const stefdi_model *model, size_t rows, const int16_t *counts,
                   const uint32_t *ticks, const int64_t *runs, uint8_t *states,
                   stefdi_watchpoint *watches, int32_t *work, batch_finding *findings,
                   int16_t *measures);
