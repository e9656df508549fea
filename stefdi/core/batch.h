/* Loops over the core for the host, so that Python crosses into C once for a whole batch.
 * cffi reads this file too, so it holds declarations alone. */

void batch_to_counts(const double *values, size_t cases, size_t inputs, size_t length,
                     const double *gain, const double *offset, int16_t *counts);

/* `stream[i]` is the index in `evidence` of window i's run. `stream`, `scores` and `features` may
 * be null. Each window's `verdicts` are its diagnosis, confidence, weight and confirmed state. */
void batch_diagnose(const stefdi_model *model, size_t cases, const int16_t *samples,
                    const int16_t *conditions, const int64_t *stream, stefdi_evidence *evidence,
                    int32_t *work, uint16_t *verdicts, int16_t *scores, int32_t *features);

/* `values` holds the samples in their units, and `conditions` likewise. `counts` is scratch for
 * both. Returns the diagnosis plus 256 times the confidence. */
uint32_t batch_diagnose_one(const stefdi_model *model, const double *values,
                            const double *conditions, const double *gain, const double *offset,
                            int16_t *counts, int32_t *work);

/* Each window's `features` are p1, p2, variance, total energy and 1 if the fit was singular. */
stefdi_status batch_features(const int16_t *samples, size_t cases, size_t count,
                             const int32_t *offsets, size_t segments, double *features);

void batch_reset(stefdi_evidence *evidence, size_t count);
