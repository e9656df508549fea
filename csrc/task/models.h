/* The running model, and the three slots: that model, a good copy of it, and a spare that holds an
 * upload or the model to roll back to. With no slots, or with a stuck bit in the first, the
 * boot model runs where it lies. */
#ifndef STEFDI_TASK_MODELS_H
#define STEFDI_TASK_MODELS_H

#include "vetting.h"

#define RUNNING 0u
#define GOOD_COPY 1u
#define SPARE 2u

#define SPARE_EMPTY 0u
#define SPARE_UPLOAD 1u
#define SPARE_PREVIOUS 2u

STEFDI_INLINE uint32_t boot_crc(const stefdi_task *task)
{
    return read_u32(&task->boot_model[task->boot_model_size - (uint32_t)CRC_BYTES]);
}

STEFDI_INLINE bool runs_upload(const stefdi_task *task)
{
    return has_model(live_of(task)) && (live_of(task)->settings.model.crc != boot_crc(task));
}

uint8_t *stefdi_spare_slot(const stefdi_task *task);

/* Vet a model and run it from now on, keeping the running one in the spare slot. */
stefdi_status stefdi_model_switch(const stefdi_task *task, const uint8_t *bytes, uint32_t size);

/* Whether the running model is as it was loaded, and the same as slot `other`. */
bool stefdi_model_holds(const stefdi_task *task, uint32_t other);

/* Load a damaged model anew from a copy that has its CRC, or else fall back on the boot model. */
void stefdi_model_repair(const stefdi_task *task);

/* Add a little of the running model to its CRC, which is all that guards one in flash. */
void stefdi_model_scrub(const stefdi_task *task);

stefdi_status stefdi_self_test(const stefdi_task *task);

#endif
