/* The one pass over a sweep's samples: block sums, a noise reading for each, lost samples and
 * spikes.
 *
 * A block's reading is |its even samples - its odd ones|, which a smooth signal hardly moves. */
#include "sweep_scan.h"

/* White noise gives a reading this many times the mean once in 16,000 blocks. */
#define SPIKE_RATIO 5u

typedef struct {
    int32_t *block; /* the last running sum written */
    int32_t total;
    uint32_t readings; /* under 2^27 */
    uint32_t largest;  /* the largest reading of a block */
    int32_t *roughest; /* the block that had it */
} scan;

STEFDI_INLINE void add_block(scan *so_far, int32_t even, int32_t odd)
{
    const uint32_t reading = magnitude(even - odd);
    so_far->total += even + odd;
    *++so_far->block = so_far->total;
    so_far->readings += reading;
    if (SELDOM(reading > so_far->largest)) {
        so_far->largest = reading;
        so_far->roughest = so_far->block;
    }
}

#if defined(__GNUC__) && defined(__BYTE_ORDER__)
typedef uint32_t __attribute__((may_alias)) sample_pair;

/* Add blocks two samples to a word, up to `last` or the first with a negative count. Two counts of
 * 15 bits add without a carry. It gives the same bits as `add_bridged`. */
STEFDI_INLINE void add_whole(scan *so_far, const int16_t *samples, const int32_t *last)
{
    if (SELDOM((uintptr_t)samples % sizeof(sample_pair) != 0)) {
        return;
    }
    const sample_pair *at = (const sample_pair *)(const void *)samples;
    do {
        if (SELDOM(((at[0] | at[1] | at[2] | at[3]) & 0x80008000u) != 0)) {
            return;
        }
        const uint32_t first = at[0] + at[1];
        const uint32_t second = at[2] + at[3];
        const int32_t high = (int32_t)((first >> 16) + (second >> 16));
        const int32_t low = (int32_t)((first & 0xFFFFu) + (second & 0xFFFFu));
        const bool is_big_endian = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__;
        add_block(so_far, is_big_endian ? high : low, is_big_endian ? low : high);
        at += SWEEP_BLOCK / 2;
    } while (so_far->block != last);
}
#else
#define add_whole(so_far, samples, last) ((void)0)
#endif

typedef struct {
    int32_t spare; /* how many more may be lost */
    int32_t kinds; /* the AND of the negative counts: STEFDI_MISSING if all were that */
} losses;

/* Add `count` to `sum`, or the one `before` if it is lost, and return what was added. */
STEFDI_INLINE int32_t add_bridging(int32_t *sum, int32_t count, int32_t before, losses *lost)
{
    *sum += count;
    if (SELDOM(count < 0)) {
        lost->spare--;
        lost->kinds &= count;
        *sum += before + 1; /* any count but -1 voids the window */
        return before;
    }
    return count;
}

/* Add the blocks that are left, with each lost sample held at the one before it. False if too many
 * are lost, or a count is negative for another reason. */
STEFDI_INLINE bool add_bridged(scan *so_far, const int16_t *samples, const uint8_t *body,
                               const int32_t *sums, uint32_t blocks, uint32_t *flags)
{
    const int32_t max_lost = (int32_t)read_u16(body + FILTER_MAX_LOST);
    int32_t more = (int32_t)(sums + blocks - so_far->block) - 1; /* blocks, after this one */
    losses lost = {max_lost, STEFDI_MISSING};
    int32_t held = STEFDI_MID_COUNT;
    int32_t unused = 0;
    const int16_t *at = samples + body[FILTER_SKIP] + (so_far->block - sums) * SWEEP_BLOCK;
    for (const int16_t *before = so_far->block == sums ? samples : at - 1; before != at; before++) {
        held = add_bridging(&unused, *before, held, &lost);
    }
    do {
        const int32_t count[SWEEP_BLOCK] = {at[0], at[1], at[2], at[3], at[4], at[5], at[6], at[7]};
        int32_t even = 0;
        int32_t odd = 0;
        at += SWEEP_BLOCK;
        held = add_bridging(&even, count[0], held, &lost);
        held = add_bridging(&odd, count[1], held, &lost);
        held = add_bridging(&even, count[2], held, &lost);
        held = add_bridging(&odd, count[3], held, &lost);
        held = add_bridging(&even, count[4], held, &lost);
        held = add_bridging(&odd, count[5], held, &lost);
        held = add_bridging(&even, count[6], held, &lost);
        held = add_bridging(&odd, count[7], held, &lost);
        add_block(so_far, even, odd);
    } while ((--more | lost.spare) >= 0);
    if (lost.spare < 0 || lost.kinds != STEFDI_MISSING) {
        return false;
    }
    /* A held sample cancels in the reading and doubles in the sum. */
    so_far->readings +=
        so_far->readings / (blocks * SWEEP_BLOCK / 2) * (uint32_t)(max_lost - lost.spare);
    *flags = lost.spare == max_lost ? 0 : SCAN_BRIDGED;
    return true;
}

/* Take a spike out of `block`: as much of its excess over its neighbours as its reading explains.
 * Only the sums' differences matter, so the shorter side is moved. */
STEFDI_INLINE void remove_spike(int32_t *block, int32_t *sums, int32_t *last, int32_t reading)
{
    const int32_t *const before = block == sums + 1 ? block + 1 : block - 1;
    const int32_t *const after = block == last ? block - 1 : block + 1;
    const int32_t usual = (before[0] - before[-1] + after[0] - after[-1]) >> 1;
    const int32_t excess = clamp(block[0] - block[-1] - usual, -reading, reading);
    const bool is_early = block - sums <= last - block;
    const int32_t *const end = is_early ? block : last + 1;
    int32_t *at = is_early ? sums : block;
    do {
        *at++ += is_early ? excess : -excess;
    } while (at != end);
}

/* Finish a scan that met a negative count, or that may have a spike. */
static APART int32_t finish(const scan *so_far, const int16_t *samples, const uint8_t *body,
                            uint32_t blocks, int32_t *sums)
{
    scan own = {so_far->block, so_far->total, so_far->readings, so_far->largest, so_far->roughest};
    uint32_t flags = 0;
    if (own.block != sums + blocks && !add_bridged(&own, samples, body, sums, blocks, &flags)) {
        return -1;
    }
    if (own.largest * blocks > SPIKE_RATIO * own.readings) {
        remove_spike(own.roughest, sums, sums + blocks, (int32_t)own.largest);
        own.readings -= own.largest;
    }
    return (int32_t)(own.readings | flags);
}

int32_t stefdi_sweep_scan(const int16_t *samples, const uint8_t *body, uint32_t blocks,
                          int32_t *sums)
{
    int32_t *const last = sums + blocks;
    scan so_far = {sums, 0, 0, 0, last};
    const int16_t *const start = samples + body[FILTER_SKIP];
    int32_t skipped = 0;
    for (const int16_t *at = samples; at != start; at++) {
        skipped |= *at;
    }
    *sums = 0;
    if (!SELDOM(skipped < 0)) {
        add_whole(&so_far, start, last);
    }
    if (SELDOM(so_far.block != last || so_far.largest * blocks > SPIKE_RATIO * so_far.readings)) {
        scan kept = {so_far.block, so_far.total, so_far.readings, so_far.largest, so_far.roughest};
        return finish(&kept, samples, body, blocks, sums);
    }
    return (int32_t)so_far.readings;
}
