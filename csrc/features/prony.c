/* Order-3 Prony by the normal equations, whose sums are exact here. A nearly constant energy
 * cancels most of the determinant's bits, so that is formed to 63 bits too. */
#include "../numeric/fixed.h"
#include "stefdi/features.h"

/* A determinant this small is the rounding of the energies and of `high_product`. */
#define SINGULAR_BELOW 256

/* Sums of e[i-j] * e[i-k] over i from 2. */
typedef struct {
    uint64_t r01, r02, r11, r12, r22;
} lag_sums;

STEFDI_INLINE uint64_t product(uint32_t a, uint32_t b)
{
    return (uint64_t)a * b;
}

/* a * b / 2^65, up to 2 short. */
static int64_t high_product(uint64_t a, uint64_t b)
{
    const uint32_t a_high = (uint32_t)(a >> 32);
    const uint32_t b_high = (uint32_t)(b >> 32);
    return (int64_t)((product(a_high, b_high) + (product(a_high, (uint32_t)b) >> 32) +
                      (product((uint32_t)a, b_high) >> 32)) >>
                     1);
}

/* 2^16 * numerator / denominator, to 15 significant bits. The denominator is not 0. */
static int32_t ratio(int64_t numerator, const stefdi_scaled *denominator)
{
    stefdi_scaled top;
    stefdi_scale((uint64_t)(numerator < 0 ? -numerator : numerator), 0, &top);
    /* Under 2^17, since both mantissas have their top bit set. */
    const uint32_t quotient = top.mantissa / (denominator->mantissa >> 16);
    const int32_t shift = denominator->exponent - top.exponent + 14;
    int32_t size = 1 << 30;
    if (shift > 0 || quotient == 0) {
        size = (int32_t)((quotient << 14) >> clamp(shift, 0, 31));
    }
    return numerator < 0 ? -size : size;
}

static stefdi_status solve(const lag_sums *sums, stefdi_ste_prony *features)
{
    stefdi_status status = STEFDI_OK;
    int64_t divisor = high_product(sums->r11, sums->r22) - high_product(sums->r12, sums->r12);
    int64_t first = high_product(sums->r12, sums->r02) - high_product(sums->r22, sums->r01);
    int64_t second = high_product(sums->r12, sums->r01) - high_product(sums->r11, sums->r02);
    if (divisor < SINGULAR_BELOW) {
        /* At rank 1 the pseudo-inverse divides by the trace. The 1 keeps zero energy defined. */
        divisor = (int64_t)((sums->r11 >> 2) + (sums->r22 >> 2)) + 1;
        first = -(int64_t)(sums->r01 >> 2);
        second = -(int64_t)(sums->r02 >> 2);
        status = STEFDI_SINGULAR;
    }
    stefdi_scaled denominator;
    stefdi_scale((uint64_t)divisor, 0, &denominator);
    features->p1 = ratio(first, &denominator);
    features->p2 = ratio(second, &denominator);
    return status;
}

/* The sum of (e - m)^2 is squares - m * (2 * sum - n * m) for any m: exact, with m the mean rounded
 * down. `sum` is under 2^37, so it is divided in two steps. */
static void variance(uint64_t sum, uint64_t squares, uint32_t count, int32_t exponent,
                     stefdi_scaled *out)
{
    const uint32_t high = (uint32_t)(sum >> 8);
    const uint32_t low = (high % count) << 8 | ((uint32_t)sum & 255);
    const uint32_t mean = ((high / count) << 8) + low / count;
    stefdi_scale(squares - (sum + low % count) * mean, 2 * exponent, out);
    stefdi_scale(out->mantissa / count, out->exponent, out);
}

stefdi_status stefdi_prony_features(const uint32_t *energy, size_t segments, int32_t exponent,
                                    stefdi_ste_prony *features)
{
    if (energy == NULL || features == NULL || segments < STEFDI_MIN_SEGMENTS ||
        segments > STEFDI_MAX_SEGMENTS || exponent < 0 || exponent > 32) {
        return STEFDI_BAD_ARGUMENT;
    }
    const uint32_t *end = energy + segments;
    uint32_t any = 1;
    const uint32_t *at = energy;
    do {
        any |= *at++;
    } while (at != end);
    /* Use the most bits for which a sum of `segments` products stays under 2^64. */
    const uint32_t left = 32 - stefdi_bit_length(any);
    const uint32_t right = (stefdi_bit_length((uint32_t)segments - 1) + 1) / 2;
    exponent += (int32_t)right - (int32_t)left;

    const uint32_t first = energy[0] << left >> right;
    const uint32_t second = energy[1] << left >> right;
    uint32_t older = first;
    uint32_t newer = second;
    uint64_t sum = (uint64_t)first + second;
    uint64_t r01 = 0;
    uint64_t r02 = 0;
    uint64_t r11 = 0;
    at = energy + 2;
    do {
        const uint32_t value = *at++ << left >> right;
        r11 += product(newer, newer);
        r02 += product(value, older);
        r01 += product(value, newer);
        sum += value;
        older = newer;
        newer = value;
    } while (at != end);
    /* The other sums differ from these only at their ends. */
    const uint64_t all_but_last = r11 + product(first, first);
    const lag_sums sums = {r01, r02, r11, r01 + product(first, second) - product(older, newer),
                           all_but_last - product(older, older)};
    variance(sum, all_but_last + product(newer, newer), (uint32_t)segments, exponent,
             &features->variance);
    stefdi_scale(2 * sum - first - newer, exponent - 1, &features->total_energy);
    return solve(&sums, features);
}
