/* The state that outlasts a reset. docs/model-file.md gives its bytes.
 *
 * Version 2 has the fields of version 1 where they were, and more after the header's and after
 * each module's. Versions 3 and 4 are the same size, so banks that held version 2 hold them too.
 * They keep each unit's health, and then an operator's decisions, in bits that were unused. */
#ifndef STEFDI_TASK_SAVED_H
#define STEFDI_TASK_SAVED_H

#include "../numeric/crc32.h"
#include "own_limits.h"

#define SAVED_MAGIC 0x53544553u /* "STES" */
#define SAVED_VERSION 4u

enum {
    AT_VERSION = 4,
    AT_MODULES = 6,
    AT_CHANNELS = 7,
    AT_CLASSES = 8, /* version 1's evidence has one entry more than this */
    AT_BYTE_PARAMETERS = 9,
    AT_SEQUENCE_COUNT = 12,
    AT_DAYS = 14,
    AT_MILLISECONDS = 16,
    AT_MODEL_CRC = 20,
    AT_MODEL_SIZE = 24, /* 0 where the boot model was running */
    FIRST_HEADER_BYTES = 28,
    AT_BOOT_CRC = FIRST_HEADER_BYTES,
    AT_INPUTS_CRC = 32,     /* the CRC of the table of count scales, which limits depend on */
    AT_LIMIT_BYTES = 36,    /* the size of each module's limits */
    AT_EVIDENCE_BYTES = 40, /* the size of each module's evidence */
    AT_WORD_PARAMETERS = 44,
    AT_DISTINCT_EVENTS = 52, /* from version 4, in the top byte of STEFDI_EVENT_BURST's word */
    HEADER_BYTES = 64
};

#define BYTE_PARAMETERS 3u /* the first are a byte each */
#define WORD_PARAMETERS 5u /* and the next a word */

/* A module's part: these, its trims, from version 2 its limits, and its evidence. */
enum {
    AT_ENABLED = 0,
    AT_CONFIRMED = 1,
    AT_REPORTED = 2,
    AT_PASSED_TO_HOOK = 3,
    FIRST_MODULE_BYTES = 4,
    AT_GROUP = FIRST_MODULE_BYTES,
    AT_FAULT = 5, /* in version 2, the module's own confirmed state */
    AT_IS_FAULTED = 6,
    AT_REASON = 7,
    AT_REPORTED_STANDING = 8, /* in version 2 a reason, and then a bit for each */
    AT_INVALID_RUN = 9,
    AT_REPORTED_STALE = 10,
    AT_DIAGNOSIS = 11,
    AT_GAIN = 12,
    MODULE_BYTES = 14
};

/* From version 3, AT_IS_FAULTED also holds the state of the module's health, and the cause of a
 * restart that it has not been judged since. */
#define STATE_SHIFT 1u
#define RESTART_SHIFT 4u
/* From version 3, this bit of AT_REPORTED_STALE says that the event of AT_FAULT is still owed. */
#define FAULT_IS_PENDING 2u
/* From version 4, this one says that the ground has heard of a fault, and not of its end. */
#define FAULT_IS_REPORTED 4u

#define TRIM_BYTES 2u
#define OWN_LIMITS_BYTES (1u + LIMITS_BYTES) /* whether the ground set them, and the limits */

typedef char stefdi_saves_every_parameter
    [(BYTE_PARAMETERS + WORD_PARAMETERS + 1u) == (uint32_t)STEFDI_TASK_PARAMETERS ? 1 : -1];

STEFDI_INLINE uint32_t own_limits_bytes(const stefdi_task *task)
{
    return (stefdi_limits_of(task, 0u, 0u) != NULL) ? (task->channels * OWN_LIMITS_BYTES) : 0u;
}

STEFDI_INLINE uint32_t inputs_crc(const stefdi_task *task)
{
    return stefdi_crc32(0u, &task->boot_model[INPUTS_AT], input_bytes(task));
}

#endif
