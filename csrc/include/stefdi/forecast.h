/* Forecasts and warnings, from a model of the method men-td.
 *
 * At each step, pass stefdi_diagnose the last model->window samples of every channel, oldest first,
 * with STEFDI_MISSING for any that there is none of. Its `work` then holds the forecasts. Call
 * stefdi_warning_update in place of stefdi_evidence_update, with all of that `work` as it was left,
 * and read both with the functions here.
 * The flight task does all of this itself.
 *
 * A watch is one of the model's first channels, by its index. In a pack, one more watch follows
 * those: the pack itself. */
#ifndef STEFDI_FORECAST_H
#define STEFDI_FORECAST_H

#include <stdint.h>

#include "stefdi/evidence.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The limits are also a forecaster's classes, from the least severe to the most severe. */
#define STEFDI_WITHIN_LIMITS 0
#define STEFDI_NO_READING 1
#define STEFDI_ABOVE_PACK 2
#define STEFDI_HIGH 3
#define STEFDI_LOW 4
#define STEFDI_BELOW_PACK 5

#define STEFDI_FORECAST_ONE 256         /* forecasts are counts times this */
#define STEFDI_NO_FORECAST (-268435456) /* far below any forecast */
#define STEFDI_NOT_NOW 255 /* steps, when a warning is held but its limit is not crossed */

typedef struct {
    uint8_t limit; /* STEFDI_WITHIN_LIMITS if there is no warning */
    uint8_t steps; /* until the limit is crossed; 0 if it already is */
} stefdi_warning;

/* Both are 0 if `model` is null, not open, or not a forecaster. */
uint32_t stefdi_forecast_watches(const stefdi_model *model);
uint32_t stefdi_forecast_horizon(const stefdi_model *model);

/* A watch's value `steps` from now, where 0 is now. The pack's is its median.
 *
 * Returns STEFDI_NO_FORECAST if the watch's last sample is missing, `work` is null, or `watch` or
 * `steps` is out of range. */
int32_t stefdi_forecast_at(const stefdi_model *model, const int32_t *work, uint32_t watch,
                           uint32_t steps);

/* Add this step to each watch's persistence, and note its warning in `work`.
 *
 * A step that crosses any of a watch's limits adds 1 to its count, and any other takes 1 away. A
 * warning is raised at the model's persistence, and held until the count is back at 0. Another
 * limit takes over a warning once it has worn that count down: by 2 a step if it is more severe,
 * and otherwise by 1. evidence->confirmed becomes the most severe limit warned of. Time is linear
 * in the watches. Returns STEFDI_BAD_ARGUMENT, and changes nothing, if a pointer is null or the
 * model is not an open forecaster. */
stefdi_status stefdi_warning_update(stefdi_evidence *evidence, const stefdi_model *model,
                                    int32_t *work);

/* A watch's warning, after stefdi_warning_update. There is none for a watch that is out of range,
 * or a null `work`. */
stefdi_warning stefdi_warning_at(const stefdi_model *model, const int32_t *work, uint32_t watch);

#ifdef __cplusplus
}
#endif

#endif
