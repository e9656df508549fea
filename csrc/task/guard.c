/* The words are rows of four. The check is their parity, and two sums in GF(2^32) that weigh each
 * word by its row and by its column. No two words share both weights, so no two errors cancel. */
#include "guard.h"

#include "../numeric/fixed.h"

#define ROW_WORDS 4u
#define POLYNOMIAL 0x04C11DB7u       /* CRC-32's, which is primitive */
#define CHECK_OF_NOTHING 0x5A3C96E1u /* so that cleared memory does not pass */

STEFDI_INLINE uint32_t times_x(uint32_t value)
{
    return (value << 1) ^ ((0u - (value >> 31)) & POLYNOMIAL);
}

/* Write the check of `live`, and copy it to `target` or compare it with `other`. Returns the bits
 * in which they differ. It runs from the end, so the first words have the smallest weights. */
STEFDI_INLINE uint32_t scan(const any_word *live, any_word *target, const any_word *other,
                            uint32_t words, stefdi_check *check, bool is_copy)
{
    uint32_t columns[ROW_WORDS] = {0u, 0u, 0u, 0u};
    uint32_t by_row = CHECK_OF_NOTHING;
    uint32_t differences = 0u;
    uint32_t at = words;
    STEFDI_BARRIER();
    while ((at % ROW_WORDS) != 0u) {
        at--;
        columns[0] ^= live[at];
        by_row = times_x(by_row) ^ live[at];
        if (is_copy) {
            target[at] = live[at];
        } else {
            differences |= live[at] ^ other[at];
        }
    }
    while (at != 0u) {
        at -= ROW_WORDS;
        const uint32_t a = live[at];
        const uint32_t b = live[at + 1u];
        const uint32_t c = live[at + 2u];
        const uint32_t d = live[at + 3u];
        columns[0] ^= a;
        columns[1] ^= b;
        columns[2] ^= c;
        columns[3] ^= d;
        by_row = times_x(by_row) ^ a ^ b ^ c ^ d;
        if (is_copy) {
            target[at] = a;
            target[at + 1u] = b;
            target[at + 2u] = c;
            target[at + 3u] = d;
        } else {
            differences |= (a ^ other[at]) | (b ^ other[at + 1u]) | (c ^ other[at + 2u]) |
                           (d ^ other[at + 3u]);
        }
    }
    check->parity = columns[0] ^ columns[1] ^ columns[2] ^ columns[3];
    check->by_column = columns[0] ^ times_x(columns[1] ^ times_x(columns[2] ^ times_x(columns[3])));
    check->by_row = by_row;
    STEFDI_BARRIER();
    return differences;
}

void stefdi_guard_seal(const any_word *live, any_word *backup, uint32_t words, stefdi_check *check)
{
    (void)scan(live, backup, NULL, words, check, true);
}

bool stefdi_guard_holds(const any_word *live, const any_word *backup, uint32_t words,
                        const stefdi_check *check)
{
    stefdi_check found;
    uint32_t differences = scan(live, NULL, backup, words, &found, false);
    if (check != NULL) {
        differences |= (found.parity ^ check->parity) | (found.by_column ^ check->by_column) |
                       (found.by_row ^ check->by_row);
    }
    return differences == 0u;
}

static uint32_t times_x_to(uint32_t value, uint32_t power)
{
    uint32_t product = value;
    for (uint32_t i = 0u; i < power; i++) {
        product = times_x(product);
    }
    return product;
}

void stefdi_guard_amend(stefdi_check *check, uint32_t index, uint32_t change)
{
    check->parity ^= change;
    check->by_column ^= times_x_to(change, index % ROW_WORDS);
    check->by_row ^= times_x_to(change, index / ROW_WORDS);
}
