/* A condition's word is its number of readings times ONE_READING, plus their sum. A reading is
 * raised by 1, so that under and over the range lie just beyond the counts, and a window that is
 * all one or the other keeps its code. At most 32 readings of at most 32769 stay under 2^21. */
#include "readings.h"

#define ONE_READING 0x200000u
#define MAX_READINGS 32u
#define RAISED_OVER_RANGE ((uint32_t)STEFDI_MAX_COUNT + 2u)

STEFDI_INLINE uint32_t as_reading(int32_t count)
{
    if (count >= 0) {
        return ONE_READING + 1u + (uint32_t)count;
    }
    if (count == STEFDI_OVER_RANGE) {
        return ONE_READING + RAISED_OVER_RANGE;
    }
    return (count == STEFDI_UNDER_RANGE) ? ONE_READING : 0u;
}

static int16_t mean_of(uint32_t word)
{
    const uint32_t readings = word / ONE_READING;
    if (readings == 0u) {
        return STEFDI_MISSING;
    }
    const uint32_t raised = ((word % ONE_READING) + (readings / 2u)) / readings;
    if (raised >= RAISED_OVER_RANGE) {
        return STEFDI_OVER_RANGE;
    }
    return (int16_t)((raised == 0u) ? STEFDI_UNDER_RANGE : ((int32_t)raised - 1));
}

/* The check weighs the words by 3, 5, 7 and so on: odd, so that no single flip is lost. Two flips
 * can cancel only in the top bits, where they make more readings than a window has. */
uint32_t stefdi_readings_add(const stefdi_task *task, const int16_t *conditions)
{
    uint32_t *const words = task->state->sampler.readings;
    const uint32_t count = task->modules * task->conditions;
    uint32_t sum = 0u;
    uint32_t sum_of_sums = 0u;
    for (uint32_t i = 0u; i < count; i++) {
        const uint32_t reading = as_reading(conditions[i]);
        words[i] += reading;
        sum += reading;
        sum_of_sums += sum;
    }
    return sum + (2u * sum_of_sums);
}

uint32_t stefdi_readings_take(const stefdi_task *task, int16_t *means)
{
    uint32_t *const words = task->state->sampler.readings;
    const uint32_t count = task->modules * task->conditions;
    uint32_t sum = 0u;
    uint32_t sum_of_sums = 0u;
    uint32_t impossible = 0u;
    for (uint32_t i = 0u; i < count; i++) {
        impossible += ((words[i] / ONE_READING) > MAX_READINGS) ? 1u : 0u;
        if (means != NULL) {
            means[i] = mean_of(words[i]);
        }
        sum += words[i];
        sum_of_sums += sum;
        words[i] = 0u;
    }
    return sum + (2u * sum_of_sums) + impossible;
}
