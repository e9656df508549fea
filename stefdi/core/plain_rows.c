#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "plain_rows.h"

#define MAX_DIGITS 19        /* So many digits always fit 64 bits. */
#define MAX_EXPONENT 999     /* A longer exponent is not read, so it cannot overflow. */
#define MAX_POWER_OF_TEN 22  /* the greatest that a double holds exactly */
#define MAX_POWER_OF_FIVE 27 /* the greatest that fits 64 bits */
#define MAX_EXACT_INTEGER (UINT64_C(1) << 53)

static const double POWERS_OF_TEN[MAX_POWER_OF_TEN + 1] = {
    1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
    1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

/* Divide digits that are too many for a double by 10^places, and round once. */
static bool divide_long(uint64_t digits, ptrdiff_t places, double *value)
{
#ifdef __SIZEOF_INT128__
    if (digits == 0 || places < 0 || places > MAX_POWER_OF_FIVE) {
        return false;
    }
    uint64_t divisor = 1;
    for (uint64_t square = 5, left = (uint64_t)places; left != 0; left >>= 1, square *= square) {
        divisor *= (left & 1) != 0 ? square : 1;
    }
    const int up = __builtin_clzll(digits);
    const int down = __builtin_clzll(divisor);
    const unsigned __int128 dividend = (unsigned __int128)(digits << up) << 62;
    divisor <<= down;
    /* The quotient has 62 or 63 bits. A remainder sets its last, so that it is never a false tie.
     */
    const uint64_t quotient = (uint64_t)(dividend / divisor);
    const bool is_inexact = (unsigned __int128)quotient * divisor != dividend;
    *value = ldexp((double)(int64_t)(quotient | is_inexact), down - up - 62 - (int)places);
    return true;
#else
    return false;
#endif
}

/* Where both operands are exact, one operation gives the nearest double (Clinger, 1990). */
static inline bool scale(uint64_t digits, ptrdiff_t exponent, double *value)
{
    if (FLT_EVAL_METHOD != 0 || digits > MAX_EXACT_INTEGER || exponent < -MAX_POWER_OF_TEN ||
        exponent > MAX_POWER_OF_TEN) {
        return divide_long(digits, -exponent, value);
    }
    const double whole = (double)(int64_t)digits;
    *value = exponent > 0 ? whole * POWERS_OF_TEN[exponent] : whole / POWERS_OF_TEN[-exponent];
    return true;
}

/* Append the digits at `at` to `digits`, which wraps if they are too many. */
static inline const char *read_digits(const char *at, uint64_t *digits)
{
    for (unsigned digit; (digit = (unsigned char)*at - (unsigned)'0') < 10; at++) {
        *digits = *digits * 10 + digit;
    }
    return at;
}

static ptrdiff_t leading_zeros(const char *at, char decimal)
{
    ptrdiff_t count = 0;
    for (; *at == '0' || *at == decimal; at++) {
        count += *at == '0';
    }
    return count;
}

/* Returns the end of the number, or null if it is not a plain one. The block's last line feed stops
 * every loop. */
static inline const char *read_number(const char *at, char decimal, double *value)
{
    const bool is_negative = *at == '-';
    const char *const first = at + is_negative;
    uint64_t digits = 0;
    at = read_digits(first, &digits);
    ptrdiff_t count = at - first;
    ptrdiff_t exponent = 0;
    if (count == 0) {
        *value = NAN;
        const bool is_nan = strncmp(at, "NaN", 3) == 0 || strncmp(at, "nan", 3) == 0;
        return is_negative ? NULL : at + 3 * is_nan;
    }
    if (*at == decimal) {
        const char *const fraction = at + 1;
        at = read_digits(fraction, &digits);
        exponent = fraction - at;
        count -= exponent;
    }
    if (count > MAX_DIGITS && count - leading_zeros(first, decimal) > MAX_DIGITS) {
        return NULL;
    }
    if (*at == 'e' || *at == 'E') {
        const bool is_small = at[1] == '-';
        const char *const power = at + 1 + (is_small || at[1] == '+');
        uint64_t stated = 0;
        at = read_digits(power, &stated);
        if (at == power || at - power > MAX_DIGITS || stated > MAX_EXPONENT) {
            return NULL;
        }
        exponent += is_small ? -(ptrdiff_t)stated : (ptrdiff_t)stated;
    }
    if (!scale(digits, exponent, value)) {
        return NULL;
    }
    *value = copysign(*value, (double)-is_negative);
    return at;
}

size_t plain_count_lines(const char *block, size_t size)
{
    const char *const end = block + size;
    size_t count = 0;
    for (const char *at = block; (at = memchr(at, '\n', (size_t)(end - at))) != NULL; at++) {
        count++;
    }
    return count;
}

int plain_read_rows(const char *block, size_t size, const plain_rows *table)
{
    const plain_rows own = *table; /* The compiler then knows that no output changes it. */
    if (size == 0 || size > INT32_MAX || block[size - 1] != '\n') {
        return 0;
    }
    const char *at = block;
    uint8_t *text = own.text;
    int32_t *end = own.ends;
    for (size_t row = 0; row < own.rows; row++) {
        if (*at == '\n') {
            return 0;
        }
        for (size_t cell = 0; cell < own.width; cell++) {
            const int32_t role = own.roles[cell];
            if (role >= 0) {
                at = read_number(at, own.decimal, own.numbers + (size_t)role * own.rows + row);
            } else {
                const char *const first = at;
                while (*at != own.separator && *at != '\n') {
                    at++;
                }
                if (role == PLAIN_TEXT) {
                    memcpy(text, first, (size_t)(at - first));
                    text += at - first;
                    *end++ = (int32_t)(text - own.text);
                }
            }
            if (at == NULL || *at++ != (cell + 1 < own.width ? own.separator : '\n')) {
                return 0;
            }
        }
    }
    return 1;
}
