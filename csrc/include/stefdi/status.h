/* What a stefdi function returns. The numbers are stable: they go out in telemetry. */
#ifndef STEFDI_STATUS_H
#define STEFDI_STATUS_H

#include "stefdi/version.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    STEFDI_OK = 0,
    STEFDI_BAD_ARGUMENT = 1,   /* a null pointer, or a size outside its stated range */
    STEFDI_SINGULAR = 2,       /* the Prony fit is not unique; the result is still defined */
    STEFDI_NOT_A_MODEL = 3,    /* the bytes do not start with "STEF" */
    STEFDI_NEWER_FORMAT = 4,   /* the format version is not one that this library reads */
    STEFDI_WRONG_SIZE = 5,     /* the file is cut short, too long, or not the size it states */
    STEFDI_BAD_CRC = 6,        /* the bytes are damaged */
    STEFDI_MALFORMED = 7,      /* the CRC is good, but a size or an index is impossible */
    STEFDI_MISSING_STAGE = 8,  /* the model needs a stage that this build does not have */
    STEFDI_WRONG_ANSWER = 9,   /* the model does not give the known answers that it carries */
    STEFDI_INCOMPATIBLE = 10,  /* the model or saved state is for other inputs than the task's */
    STEFDI_OTHER_CLASSES = 11, /* the model's class numbers do not mean what the boot model's do */

    /* From stefdi_task_init: the field of the stefdi_task that is wrong. */
    STEFDI_BAD_BOOT_MODEL = 12, /* null */
    STEFDI_BAD_MODULES = 13,    /* none, too many, or too many channels in all */
    STEFDI_BAD_WINDOW = 14,     /* this and the next two are not the boot model's */
    STEFDI_BAD_CHANNELS = 15,
    STEFDI_BAD_CONDITIONS = 16,
    STEFDI_BAD_PERIOD_MS = 17,
    STEFDI_BAD_APID = 18,
    STEFDI_BAD_STATE = 19,  /* null */
    STEFDI_BAD_COUNTS = 20, /* null */
    STEFDI_BAD_SLOTS = 21,  /* null with a size, or `slot_bytes` is too small or too large */
    STEFDI_BAD_WORK = 22,   /* null, or `work_words` is too small */
    STEFDI_BAD_TIME_CODE = 23,
    STEFDI_BAD_HEADROOM = 24, /* not under `window`, or given for a monitor */
    STEFDI_BAD_GROUPS = 25,
    STEFDI_BAD_WATCHPOINTS = 26 /* null or too few for a monitor */
} stefdi_status;

/* The name of `status`, such as "STEFDI_BAD_CRC"; "?" for a number that is none. */
const char *stefdi_status_name(stefdi_status status);

#ifdef __cplusplus
}
#endif

#endif
