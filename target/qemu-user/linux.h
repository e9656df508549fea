/* The little of Linux's system-call interface that a program under qemu-user needs. */
#ifndef STEFDI_LINUX_H
#define STEFDI_LINUX_H

#include <stdbool.h>
#include <stddef.h>

/* In each processor's start file. A negative result is an error. */
long linux_read(int file, void *bytes, size_t size);
long linux_write(int file, const void *bytes, size_t size);

/* False at the end of standard input. */
static inline bool read_all(void *bytes, size_t size)
{
    for (char *at = bytes; size != 0;) {
        const long got = linux_read(0, at, size);
        if (got <= 0) {
            return false;
        }
        at += got;
        size -= (size_t)got;
    }
    return true;
}

static inline bool write_all(const void *bytes, size_t size)
{
    for (const char *at = bytes; size != 0;) {
        const long sent = linux_write(1, at, size);
        if (sent <= 0) {
            return false;
        }
        at += sent;
        size -= (size_t)sent;
    }
    return true;
}

#endif
