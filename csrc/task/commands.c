/* Telecommands: each is accepted or refused, carried out whole or not at all, and reported on. */
#include "../model/stage.h"
#include "parts.h"

/* Service times 256 plus subtype. Service 130 is stefdi's own. */
enum {
    PING = 0x1101,
    REPORT_PARAMETERS = 0x1401,
    SET_PARAMETERS = 0x1403,
    BEGIN_UPLOAD = 0x8201,
    UPLOAD_PIECE = 0x8202,
    ACTIVATE_UPLOAD = 0x8203,
    ROLL_BACK = 0x8204,
    SELF_TEST = 0x8205,
    FORGET_MODULE = 0x8206
};

/* The standard numbers these bits from the top, so its bit 3 is the lowest. */
enum {
    ACKNOWLEDGE_ACCEPTANCE = 1,
    ACKNOWLEDGE_START = 2,
    ACKNOWLEDGE_COMPLETION = 8
};

#define MAX_PARAMETERS 16
#define ID_BYTES 2
#define SETTING_BYTES 6

static command_failure check_data(const telecommand *command)
{
    const uint32_t size = command->size;
    const uint32_t type = command->type;
    bool fits;
    if (type == PING || type == ROLL_BACK || type == SELF_TEST) {
        fits = size == 0;
    } else if (type == REPORT_PARAMETERS || type == SET_PARAMETERS) {
        const uint32_t each = type == SET_PARAMETERS ? SETTING_BYTES : ID_BYTES;
        fits =
            size > 1 && command->data[0] <= MAX_PARAMETERS && size == 1 + command->data[0] * each;
    } else if (type == BEGIN_UPLOAD || type == ACTIVATE_UPLOAD) {
        fits = size == 4;
    } else if (type == UPLOAD_PIECE) {
        fits = size > 4;
    } else if (type == FORGET_MODULE) {
        fits = size == 1;
    } else {
        return FAILED_UNKNOWN_COMMAND;
    }
    return fits ? COMMAND_DONE : FAILED_DATA_SIZE;
}

static command_failure report_parameters(const stefdi_task *task, const telecommand *command,
                                         uint8_t *reply)
{
    uint8_t *out = reply + TM_HEADER_BYTES;
    *out++ = command->data[0];
    for (uint32_t at = 1; at < command->size; at += ID_BYTES, out += SETTING_BYTES) {
        uint32_t value;
        if (!stefdi_parameter_read(task, read_u16(command->data + at), &value)) {
            return FAILED_PARAMETER;
        }
        write_u16(out, read_u16(command->data + at));
        write_u32(out + ID_BYTES, value);
    }
    stefdi_send(task, PARAMETER_REPORT, command->source, reply,
                1u + command->data[0] * (uint32_t)SETTING_BYTES);
    return COMMAND_DONE;
}

static command_failure set_parameters(const stefdi_task *task, const telecommand *command)
{
    const uint8_t *const end = command->data + command->size;
    for (const uint8_t *at = command->data + 1; at != end; at += SETTING_BYTES) {
        if (!stefdi_parameter_allows(task, read_u16(at), read_u32(at + ID_BYTES))) {
            return FAILED_PARAMETER;
        }
    }
    for (const uint8_t *at = command->data + 1; at != end; at += SETTING_BYTES) {
        stefdi_parameter_write(task, read_u16(at), read_u32(at + ID_BYTES));
    }
    return COMMAND_DONE;
}

static command_failure begin_upload(const stefdi_task *task, uint32_t size)
{
    stefdi_memory *const live = &task->state->live;
    if (size > task->slot_bytes) {
        return FAILED_TOO_LARGE;
    }
    if (size < FILE_HEADER_BYTES + CRC_BYTES) {
        return (command_failure)(FAILED_MODEL + STEFDI_WRONG_SIZE);
    }
    live->spare_use = SPARE_UPLOAD;
    live->spare_size = size;
    live->spare_received = 0;
    return COMMAND_DONE;
}

/* A refused piece changes nothing, so the ground can go on from where housekeeping says. */
static command_failure take_piece(const stefdi_task *task, const telecommand *command)
{
    stefdi_memory *const live = &task->state->live;
    const uint32_t size = command->size - 4;
    if (live->spare_use != SPARE_UPLOAD) {
        return FAILED_NO_UPLOAD;
    }
    if (read_u32(command->data) != live->spare_received) {
        return FAILED_OFFSET;
    }
    if (size > live->spare_size - live->spare_received) {
        return FAILED_TOO_LARGE;
    }
    uint8_t *const target = stefdi_spare_slot(task) + live->spare_received;
    for (uint32_t i = 0; i < size; i++) {
        target[i] = command->data[4 + i];
    }
    live->spare_received += size;
    return COMMAND_DONE;
}

static command_failure switch_to(const stefdi_task *task, const uint8_t *bytes, uint32_t size)
{
    const stefdi_status status = stefdi_model_switch(task, bytes, size);
    if (status != STEFDI_OK) {
        return (command_failure)(FAILED_MODEL + (int)status);
    }
    stefdi_announce(task, EVENT_INFORMATIVE, EVENT_MODEL_SWITCHED, task->state->live.model.crc);
    return COMMAND_DONE;
}

static command_failure activate_upload(const stefdi_task *task, uint32_t crc)
{
    const stefdi_memory *const live = &task->state->live;
    const uint8_t *const spare = stefdi_spare_slot(task);
    if (live->spare_use != SPARE_UPLOAD) {
        return FAILED_NO_UPLOAD;
    }
    if (live->spare_received != live->spare_size) {
        return FAILED_INCOMPLETE;
    }
    if (read_u32(spare + live->spare_size - CRC_BYTES) != crc) {
        return FAILED_OTHER_MODEL;
    }
    return switch_to(task, spare, live->spare_size);
}

/* To the model before, or else to the boot model. Never forward again, so a repeat is safe. */
static command_failure roll_back(const stefdi_task *task)
{
    stefdi_memory *const live = &task->state->live;
    if (live->spare_use == SPARE_PREVIOUS &&
        switch_to(task, stefdi_spare_slot(task), live->spare_size) == COMMAND_DONE) {
        live->spare_use = SPARE_EMPTY;
        return COMMAND_DONE;
    }
    if (live->model.bytes != NULL && !live->is_uploaded) {
        return FAILED_NO_UPLOAD;
    }
    const command_failure failure = switch_to(task, task->boot_model, task->boot_model_size);
    if (failure == COMMAND_DONE) {
        live->spare_use = SPARE_EMPTY;
    }
    return failure;
}

static command_failure self_test(const stefdi_task *task)
{
    const stefdi_status status = stefdi_self_test(task);
    stefdi_announce(task, status == STEFDI_OK ? EVENT_INFORMATIVE : EVENT_HIGH, EVENT_SELF_TEST,
                    (uint32_t)status);
    return status == STEFDI_OK ? COMMAND_DONE : (command_failure)(FAILED_MODEL + (int)status);
}

static command_failure forget_module(const stefdi_task *task, uint32_t module)
{
    if (module >= task->modules) {
        return FAILED_PARAMETER;
    }
    stefdi_module_forget(&task->state->live.modules[module]);
    return COMMAND_DONE;
}

static command_failure carry_out(const stefdi_task *task, const telecommand *command,
                                 uint8_t *reply)
{
    switch (command->type) {
    case REPORT_PARAMETERS:
        return report_parameters(task, command, reply);
    case SET_PARAMETERS:
        return set_parameters(task, command);
    case BEGIN_UPLOAD:
        return begin_upload(task, read_u32(command->data));
    case UPLOAD_PIECE:
        return take_piece(task, command);
    case ACTIVATE_UPLOAD:
        return activate_upload(task, read_u32(command->data));
    case ROLL_BACK:
        return roll_back(task);
    case SELF_TEST:
        return self_test(task);
    case FORGET_MODULE:
        return forget_module(task, command->data[0]);
    default:
        stefdi_send(task, PING_REPLY, command->source, reply, 0);
        return COMMAND_DONE;
    }
}

/* A command too short to have a request's identity gets zeros for the rest of it. */
static void verify(const stefdi_task *task, message type, const telecommand *command,
                   const uint8_t *packet, size_t size, command_failure failure)
{
    uint8_t reply[TM_HEADER_BYTES + REQUEST_ID_BYTES + 1 + PACKET_CRC_BYTES];
    for (size_t i = 0; i < REQUEST_ID_BYTES; i++) {
        reply[TM_HEADER_BYTES + i] = i < size ? packet[i] : 0;
    }
    reply[TM_HEADER_BYTES + REQUEST_ID_BYTES] = (uint8_t)failure;
    stefdi_send(task, type, command->source, reply,
                REQUEST_ID_BYTES + (failure != COMMAND_DONE ? 1u : 0u));
}

bool stefdi_task_command(const stefdi_task *task, const uint8_t *packet, size_t size)
{
    stefdi_memory *const live = stefdi_enter(task);
    telecommand command;
    command.source = 0;
    size = packet == NULL ? 0 : size;
    command_failure failure = stefdi_packet_unwrap(packet, size, task->apid, &command);
    if (failure == COMMAND_DONE) {
        failure = check_data(&command);
    }
    if (failure != COMMAND_DONE) {
        verify(task, NOT_ACCEPTED, &command, packet, size, failure);
    } else {
        if (command.acknowledge & ACKNOWLEDGE_ACCEPTANCE) {
            verify(task, ACCEPTED, &command, packet, size, COMMAND_DONE);
        }
        if (command.acknowledge & ACKNOWLEDGE_START) {
            verify(task, STARTED, &command, packet, size, COMMAND_DONE);
        }
        uint8_t reply[STEFDI_MAX_TELEMETRY_BYTES];
        failure = carry_out(task, &command, reply);
        if (failure != COMMAND_DONE || (command.acknowledge & ACKNOWLEDGE_COMPLETION)) {
            verify(task, failure == COMMAND_DONE ? COMPLETED : NOT_COMPLETED, &command, packet,
                   size, failure);
        }
    }
    if (failure == COMMAND_DONE) {
        live->commands_done++;
    } else {
        live->commands_refused++;
    }
    stefdi_leave(task);
    return failure == COMMAND_DONE;
}
