#include "uploads.h"

#include "events.h"

command_failure stefdi_upload_may_begin(const stefdi_task *task, uint32_t size)
{
    if (size > task->slot_bytes) {
        return FAILED_TOO_LARGE;
    }
    return (size < ((uint32_t)FILE_HEADER_BYTES + (uint32_t)CRC_BYTES)) ? FAILED_MODEL_SIZE
                                                                        : COMMAND_DONE;
}

void stefdi_upload_begin(const stefdi_task *task, uint32_t size)
{
    stefdi_memory *const live = live_of(task);
    live->spare_use = SPARE_UPLOAD;
    live->spare_size = size;
    live->spare_received = 0u;
}

command_failure stefdi_upload_may_add(const stefdi_task *task, uint32_t offset, uint32_t size)
{
    const stefdi_memory *const live = live_of(task);
    if (live->spare_use != SPARE_UPLOAD) {
        return FAILED_NO_UPLOAD;
    }
    if (offset != live->spare_received) {
        return FAILED_OFFSET;
    }
    return (size > (live->spare_size - offset)) ? FAILED_TOO_LARGE : COMMAND_DONE;
}

void stefdi_upload_add(const stefdi_task *task, const uint8_t *bytes, uint32_t size)
{
    stefdi_memory *const live = live_of(task);
    uint8_t *const target = &stefdi_spare_slot(task)[live->spare_received];
    for (uint32_t i = 0u; i < size; i++) {
        target[i] = bytes[i];
    }
    live->spare_received += size;
}

command_failure stefdi_upload_may_activate(const stefdi_task *task, uint32_t crc)
{
    const stefdi_memory *const live = live_of(task);
    if (live->spare_use != SPARE_UPLOAD) {
        return FAILED_NO_UPLOAD;
    }
    if (live->spare_received != live->spare_size) {
        return FAILED_INCOMPLETE;
    }
    const uint8_t *const trailer = &stefdi_spare_slot(task)[live->spare_size - (uint32_t)CRC_BYTES];
    return (read_u32(trailer) != crc) ? FAILED_OTHER_MODEL : COMMAND_DONE;
}

static stefdi_status switch_to(const stefdi_task *task, const uint8_t *bytes, uint32_t size)
{
    const stefdi_status status = stefdi_model_switch(task, bytes, size);
    if (status == STEFDI_OK) {
        stefdi_announce(task, EVENT_INFORMATIVE, EVENT_MODEL_SWITCHED,
                        live_of(task)->settings.model.crc);
    }
    return status;
}

stefdi_status stefdi_upload_activate(const stefdi_task *task)
{
    const uint8_t *const bytes = stefdi_spare_slot(task);
    const uint32_t size = live_of(task)->spare_size;
    const stefdi_status status = stefdi_vet_classes(task, bytes, size);
    return (status == STEFDI_OK) ? switch_to(task, bytes, size) : status;
}

command_failure stefdi_upload_may_roll_back(const stefdi_task *task)
{
    const stefdi_memory *const live = live_of(task);
    const bool has_other =
        (live->spare_use == SPARE_PREVIOUS) || !has_model(live) || runs_upload(task);
    return has_other ? COMMAND_DONE : FAILED_NO_UPLOAD;
}

stefdi_status stefdi_upload_roll_back(const stefdi_task *task)
{
    stefdi_memory *const live = live_of(task);
    stefdi_status status = STEFDI_NOT_A_MODEL;
    if (live->spare_use == SPARE_PREVIOUS) {
        status = switch_to(task, stefdi_spare_slot(task), live->spare_size);
    }
    if (status != STEFDI_OK) {
        status = switch_to(task, task->boot_model, task->boot_model_size);
    }
    if (status == STEFDI_OK) {
        live->spare_use = SPARE_EMPTY;
    }
    return status;
}
