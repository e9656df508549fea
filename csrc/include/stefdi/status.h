/* What a stefdi function returns. The numbers are stable: they go out in telemetry. */
#ifndef STEFDI_STATUS_H
#define STEFDI_STATUS_H

typedef enum {
    STEFDI_OK = 0,
    STEFDI_BAD_ARGUMENT = 1,  /* a null pointer, or a size outside its stated range */
    STEFDI_SINGULAR = 2,      /* the Prony fit is not unique; the result is still defined */
    STEFDI_NOT_A_MODEL = 3,   /* the bytes do not start with "STEF" */
    STEFDI_NEWER_FORMAT = 4,  /* the format version is not one that this library reads */
    STEFDI_WRONG_SIZE = 5,    /* the file is cut short, too long, or not the size it states */
    STEFDI_BAD_CRC = 6,       /* the bytes are damaged */
    STEFDI_MALFORMED = 7,     /* the CRC is good, but a size or an index is impossible */
    STEFDI_MISSING_STAGE = 8, /* the model needs a stage that this build does not have */
    STEFDI_WRONG_ANSWER = 9,  /* the model does not give the known answers that it carries */
    STEFDI_INCOMPATIBLE = 10  /* the model or saved state is for other inputs than the task's */
} stefdi_status;

#endif
