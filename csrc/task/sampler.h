/* What the interrupt and the task share. Each word is kept three times (TMR), the copies apart, so
 * that a multi-bit SEU in neighbouring words is outvoted too. Each has one writer. */
#ifndef STEFDI_TASK_SAMPLER_H
#define STEFDI_TASK_SAMPLER_H

#include "buffers.h"

enum {
    /* The interrupt's. */
    START,        /* the first tick of the window being filled */
    NEXT,         /* its next slot, plus where its samples go */
    QUICK_UNTIL,  /* the next slot to read the conditions, or the last; 0 after an early tick */
    READINGS_SUM, /* a check on the readings so far */
    NUMBER,       /* the number of that window */
    ANCHOR,       /* START before the jumps ahead that may yet prove to be bad ticks */
    ANCHOR_AGE,   /* windows for which it is still kept; 0 if it follows START */
    EARLY_RUN,    /* early ticks in a row */
    STEPPED_BACK, /* by how many ticks, at the last resynchronisation */
    RELEASED,     /* windows handed to the task; the next three describe the last */
    READY,        /* its buffer, plus READY_IS_WHOLE */
    READY_NUMBER,
    READY_TICK, /* the tick after the one that released it */
    SAMPLER_UPSETS,
    OVERRUNS, /* the counters that the ground can reset */
    LOST_SAMPLES,
    REJECTED_TICKS,
    RESYNCHRONISATIONS,
    INTERRUPT_WORDS,

    /* The task's. */
    FINISHED = INTERRUPT_WORDS, /* windows handed back */
    KICKED_AT, /* how far the sampling had come at the last kick that saw it move */
    IDLE_KICKS /* kicks since then */
};

typedef char stefdi_sampler_fits[(IDLE_KICKS + 1) == STEFDI_SAMPLER_WORDS ? 1 : -1];

#define READY_IS_WHOLE 2u
#define SLOT_MASK 0x7FFFu
#define PLACE_MASK 0xFFFF0000u
/* In NEXT, where a period is one tick. Then no single SEU can make a tick take the quick path. */
#define NEVER_QUICK 0x8000u

/* Where a window's samples go. The codes are 8 bits apart, so that no SEU turns one into another.
 */
#define TO_FIRST 0u
#define TO_SECOND 0x55550000u
#define TO_NOWHERE 0xAAAA0000u /* the window is spoiled, and will be invalid */

/* A window has from this many slices to 31. More make a condition less noisy, and cost cycles. */
#define SLICES 16u

/* The conditions are read in the middle of each slice of a window. This is a slice's ticks. */
STEFDI_INLINE uint32_t slice_ticks(uint32_t ticks)
{
    return (ticks < SLICES) ? 1u : (ticks / SLICES);
}

STEFDI_INLINE uint32_t majority(uint32_t a, uint32_t b, uint32_t c)
{
    return (a & b) | ((a | b) & c);
}

STEFDI_INLINE uint32_t vote(const stefdi_sampler *sampler, uint32_t word)
{
    const uint32_t a = sampler->copies[0][word];
    const uint32_t b = sampler->copies[1][word];
    const uint32_t c = sampler->copies[2][word];
    return majority(a, b, c);
}

/* A reader that interrupts this sees the old value or the new, never a mixture. */
STEFDI_INLINE void set_tmr(stefdi_sampler *sampler, uint32_t word, uint32_t value)
{
    sampler->copies[0][word] = value;
    sampler->copies[1][word] = value;
    sampler->copies[2][word] = value;
}

/* The tick that the interrupt expects. If it ends a window meanwhile, this is a window early. */
STEFDI_INLINE uint32_t next_tick(const stefdi_sampler *sampler)
{
    const uint32_t start = vote(sampler, START);
    return start + (vote(sampler, NEXT) & SLOT_MASK);
}

void stefdi_sampler_start(const stefdi_task *task, uint32_t first_tick);

/* As stefdi_task_sample, for any tick. */
bool stefdi_sample_in_full(const stefdi_task *task, uint32_t tick, const int16_t *counts,
                           const int16_t *conditions);

#endif
