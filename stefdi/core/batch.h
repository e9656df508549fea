/* Loops over the core for the host, so that Python crosses into C once for a whole batch.
 * cffi reads this file too, so it holds declarations alone. */

void batch_to_counts(const double *values, size_t cases, size_t inputs, size_t length,
                     const double *gain, const double *offset, int16_t *counts);

/* Windows to judge, the state that they continue, and where the results go. */
typedef struct {
    size_t cases;
    const int16_t *samples; /* or null, and `values` has them in their units */
    const double *values;
    const double *gain; /* from a channel's unit to counts */
    const double *offset;
    int16_t *counts; /* scratch for the `values` of the largest group */
    const int16_t *conditions;
    const stefdi_result
        *results; /* if not null, the evidence takes these in place of the stages' */

    const int64_t
        *module; /* each window's index in `evidence` and `trackers`; null for no history */
    /* Each window's index in `groups` and its period. Windows in a row with the same pair are
     * siblings. Null if every module is alone. */
    const int64_t *periods;
    stefdi_evidence *evidence;
    stefdi_tracker *trackers;
    stefdi_group *groups;
    stefdi_timeouts timeouts;

    uint16_t *verdicts; /* for each window: diagnosis, confidence, weight and confirmed state */
    uint16_t *details;  /* and reason, channel, score and gain */
    int16_t *scores;    /* left as they are for siblings */
    int32_t *features;  /* may be null */
} batch_windows;

/* `work` has stefdi_group_work_words for STEFDI_MAX_SIBLINGS. */
void batch_diagnose(const stefdi_model *model, const batch_windows *batch, int32_t *work);

/* `values` holds the samples in their units, and `conditions` likewise. `counts` is scratch for
 * both. Returns the diagnosis plus 256 times the confidence. */
uint32_t batch_diagnose_one(const stefdi_model *model, const double *values,
                            const double *conditions, const double *gain, const double *offset,
                            int16_t *counts, int32_t *work);

/* Each window's `features` are p1, p2, variance, total energy and 1 if the fit was singular. */
stefdi_status batch_features(const int16_t *samples, size_t cases, size_t count,
                             const int32_t *offsets, size_t segments, double *features);

void batch_reset(stefdi_evidence *evidence, size_t count);
