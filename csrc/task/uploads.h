/* A new model from the ground. Each step has a test of whether it may start, which changes nothing,
 * so after a refusal the ground can go on from where housekeeping says. */
#ifndef STEFDI_TASK_UPLOADS_H
#define STEFDI_TASK_UPLOADS_H

#include "../link/packet.h"
#include "models.h"

command_failure stefdi_upload_may_begin(const stefdi_task *task, uint32_t size);
void stefdi_upload_begin(const stefdi_task *task, uint32_t size);

command_failure stefdi_upload_may_add(const stefdi_task *task, uint32_t offset, uint32_t size);
void stefdi_upload_add(const stefdi_task *task, const uint8_t *bytes, uint32_t size);

command_failure stefdi_upload_may_activate(const stefdi_task *task, uint32_t crc);
stefdi_status stefdi_upload_activate(const stefdi_task *task);

/* To the model before, or else to the boot model. Never forward again, so a repeat is safe. */
command_failure stefdi_upload_may_roll_back(const stefdi_task *task);
stefdi_status stefdi_upload_roll_back(const stefdi_task *task);

#endif
