/* A condition's word holds three numbers, which one addition keeps: the sum of its readings, how
 * many they are, and how many more were over the sensor's range than under it. A window has at most
 * 31 readings, each under 2^15. */
#include "readings.h"

#define ONE_READING 0x100000u
#define ONE_OVER_RANGE 0x2000000u
#define MAX_READINGS 31u

STEFDI_INLINE uint32_t as_reading(int32_t count)
{
    if (count >= 0) {
        return ONE_READING + (uint32_t)count;
    }
    if (count == STEFDI_OVER_RANGE) {
        return ONE_OVER_RANGE;
    }
    return (count == STEFDI_UNDER_RANGE) ? (0u - ONE_OVER_RANGE) : 0u;
}

STEFDI_INLINE uint32_t readings_in(uint32_t word)
{
    return (word % ONE_OVER_RANGE) / ONE_READING;
}

STEFDI_INLINE uint32_t out_of_range_in(uint32_t word)
{
    const uint32_t excess = word - (word % ONE_OVER_RANGE);
    return ((word > (uint32_t)INT32_MAX) ? (0u - excess) : excess) / ONE_OVER_RANGE;
}

/* A reading that is out of range is no number. A few are glitches, and are passed over. If they are
 * half of the readings or more, the condition is out of range. */
static int16_t mean_of(uint32_t word)
{
    const uint32_t readings = readings_in(word);
    if (readings > out_of_range_in(word)) {
        return (int16_t)(((word % ONE_READING) + (readings / 2u)) / readings);
    }
    if (word < ONE_OVER_RANGE) {
        return STEFDI_MISSING;
    }
    return (word > (uint32_t)INT32_MAX) ? (int16_t)STEFDI_UNDER_RANGE : (int16_t)STEFDI_OVER_RANGE;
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
        impossible +=
            ((readings_in(words[i]) + out_of_range_in(words[i])) > MAX_READINGS) ? 1u : 0u;
        if (means != NULL) {
            means[i] = mean_of(words[i]);
        }
        sum += words[i];
        sum_of_sums += sum;
        words[i] = 0u;
    }
    return sum + (2u * sum_of_sums) + impossible;
}
