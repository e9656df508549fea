/* The library's version, which is the Python package's. Model files have their own, in model.h. */
#ifndef STEFDI_VERSION_H
#define STEFDI_VERSION_H

#define STEFDI_VERSION_MAJOR 0
#define STEFDI_VERSION_MINOR 3
#define STEFDI_VERSION_PATCH 0
#define STEFDI_VERSION "0.3.0"

/* For `#if`: 10203 is 1.2.3. */
#define STEFDI_VERSION_NUMBER                                                                      \
    (STEFDI_VERSION_MAJOR * 10000 + STEFDI_VERSION_MINOR * 100 + STEFDI_VERSION_PATCH)

#endif
