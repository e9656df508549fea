#include "stefdi/status.h"

#include <stddef.h>

#define LONGEST_NAME sizeof "STEFDI_BAD_WATCHPOINTS"

const char *stefdi_status_name(stefdi_status status)
{
    /* Not pointers, which position-independent code would have to keep in RAM. */
    static const char NAMES[][LONGEST_NAME] = {
        "STEFDI_OK",
        "STEFDI_BAD_ARGUMENT",
        "STEFDI_SINGULAR",
        "STEFDI_NOT_A_MODEL",
        "STEFDI_NEWER_FORMAT",
        "STEFDI_WRONG_SIZE",
        "STEFDI_BAD_CRC",
        "STEFDI_MALFORMED",
        "STEFDI_MISSING_STAGE",
        "STEFDI_WRONG_ANSWER",
        "STEFDI_INCOMPATIBLE",
        "STEFDI_OTHER_CLASSES",
        "STEFDI_BAD_BOOT_MODEL",
        "STEFDI_BAD_MODULES",
        "STEFDI_BAD_WINDOW",
        "STEFDI_BAD_CHANNELS",
        "STEFDI_BAD_CONDITIONS",
        "STEFDI_BAD_PERIOD_MS",
        "STEFDI_BAD_APID",
        "STEFDI_BAD_STATE",
        "STEFDI_BAD_COUNTS",
        "STEFDI_BAD_SLOTS",
        "STEFDI_BAD_WORK",
        "STEFDI_BAD_TIME_CODE",
        "STEFDI_BAD_HEADROOM",
        "STEFDI_BAD_GROUPS",
        "STEFDI_BAD_WATCHPOINTS",
    };
    return (size_t)status < sizeof NAMES / sizeof NAMES[0] ? NAMES[status] : "?";
}
