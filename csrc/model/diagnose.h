/* Running the stages of a model on one window. */
#ifndef STEFDI_DIAGNOSE_H
#define STEFDI_DIAGNOSE_H

#include "stefdi/model.h"

/* Does what stefdi_diagnose does, on arguments that the caller has checked. */
void stefdi_run_stages(const stefdi_model *model, const int16_t *samples, const int16_t *conditions,
                       int32_t *work, stefdi_result *result);

#endif
