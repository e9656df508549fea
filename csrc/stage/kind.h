/* The three kinds of model. This is the one place that tells them apart.
 *
 * A classifier turns windows into a confirmed state. A monitor turns rows into alarms. A forecaster
 * turns a sliding window into warnings of limits that are about to be crossed. */
#ifndef STEFDI_KIND_H
#define STEFDI_KIND_H

#include "stage.h"

typedef enum {
    KIND_CLASSIFIER,
    KIND_FORECASTER,
    KIND_MONITOR
} model_kind;

/* The type of a model's first stage gives its kind. The code of a kind that is not built folds
 * away. */
STEFDI_INLINE model_kind kind_of_stage(uint32_t type)
{
    if (BUILT(SECTION_FORECASTER) && (type == (uint32_t)SECTION_FORECASTER)) {
        return KIND_FORECASTER;
    }
    return (BUILT(SECTION_MONITOR) && (type == (uint32_t)SECTION_MONITOR)) ? KIND_MONITOR
                                                                           : KIND_CLASSIFIER;
}

STEFDI_INLINE bool is_classifier(const stefdi_model *model)
{
    return kind_of_stage(model->stages[0]) == KIND_CLASSIFIER;
}

STEFDI_INLINE bool is_forecaster(const stefdi_model *model)
{
    return kind_of_stage(model->stages[0]) == KIND_FORECASTER;
}

STEFDI_INLINE bool is_monitor(const stefdi_model *model)
{
    return kind_of_stage(model->stages[0]) == KIND_MONITOR;
}

#endif
