/* The words are rows of eight. The check is their parity, and two sums in GF(2^32) that weigh each
 * word by its row and by its column. No two words share both weights, so no two errors cancel.
 * The first column counts as a row further on, or the same error in two whole rows, as when a cache
 * line is inverted, would cancel in all three. */
#include "guard.h"

#include "../numeric/fixed.h"

#define ROW_WORDS 8u
#define POLYNOMIAL 0x04C11DB7u       /* CRC-32's, which is primitive */
#define CHECK_OF_NOTHING 0x5A3C96E1u /* so that cleared memory does not pass */

STEFDI_INLINE uint32_t times_x(uint32_t value)
{
    return (value << 1) ^ ((0u - (value >> 31)) & POLYNOMIAL);
}

/* The sums so far. Words are added from the end, so the first have the smallest weights. */
typedef struct {
    uint32_t columns[ROW_WORDS];
    uint32_t by_row;
} sums;

/* Field by field, or the compiler would call memset. */
STEFDI_INLINE void clear(sums *none)
{
    none->columns[0] = 0u;
    none->columns[1] = 0u;
    none->columns[2] = 0u;
    none->columns[3] = 0u;
    none->columns[4] = 0u;
    none->columns[5] = 0u;
    none->columns[6] = 0u;
    none->columns[7] = 0u;
    none->by_row = CHECK_OF_NOTHING;
}

STEFDI_INLINE void add_first_column(sums *so_far, uint32_t word)
{
    so_far->columns[0] ^= word;
    so_far->by_row = times_x(so_far->by_row ^ word);
}

STEFDI_INLINE void add_column(sums *so_far, uint32_t column, uint32_t word)
{
    so_far->columns[column] ^= word;
    so_far->by_row ^= word;
}

STEFDI_INLINE void fold_column(stefdi_check *check, uint32_t column)
{
    check->parity ^= column;
    check->by_column = times_x(check->by_column) ^ column;
}

STEFDI_INLINE void write_check(const sums *all, stefdi_check *check)
{
    check->parity = all->columns[7];
    check->by_column = all->columns[7];
    fold_column(check, all->columns[6]);
    fold_column(check, all->columns[5]);
    fold_column(check, all->columns[4]);
    fold_column(check, all->columns[3]);
    fold_column(check, all->columns[2]);
    fold_column(check, all->columns[1]);
    fold_column(check, all->columns[0]);
    check->by_row = all->by_row;
}

typedef struct {
    uint32_t a;
    uint32_t b;
    uint32_t c;
    uint32_t d;
} half_row;

/* Sum the half of a row that starts at column `first`. It is read before any of it is used, since
 * an R3000 waits a cycle for each load. */
STEFDI_INLINE void take_half(sums *so_far, const any_word *row, uint32_t first, half_row *half)
{
    half->a = row[first];
    half->b = row[first + 1u];
    half->c = row[first + 2u];
    half->d = row[first + 3u];
    if (first == 0u) {
        add_first_column(so_far, half->a);
    } else {
        add_column(so_far, first, half->a);
    }
    add_column(so_far, first + 1u, half->b);
    add_column(so_far, first + 2u, half->c);
    add_column(so_far, first + 3u, half->d);
}

STEFDI_INLINE void seal_half(sums *so_far, const any_word *live, any_word *backup, uint32_t first)
{
    half_row half;
    take_half(so_far, live, first, &half);
    backup[first] = half.a;
    backup[first + 1u] = half.b;
    backup[first + 2u] = half.c;
    backup[first + 3u] = half.d;
}

void stefdi_guard_seal(const any_word *live, any_word *backup, uint32_t words, stefdi_check *check)
{
    sums found;
    clear(&found);
    uint32_t at = words;
    STEFDI_BARRIER();
    while ((at % ROW_WORDS) != 0u) {
        at--;
        backup[at] = live[at];
        add_first_column(&found, backup[at]);
    }
    while (at != 0u) {
        at -= ROW_WORDS;
        seal_half(&found, &live[at], &backup[at], 0u);
        seal_half(&found, &live[at], &backup[at], ROW_WORDS / 2u);
    }
    write_check(&found, check);
    STEFDI_BARRIER();
}

/* Sum half a row of `live`, and return the bits in which any word differs from its `backup`. */
STEFDI_INLINE uint32_t compare_half(sums *so_far, const any_word *live, const any_word *backup,
                                    uint32_t first)
{
    half_row half;
    take_half(so_far, live, first, &half);
    return (half.a ^ backup[first]) | (half.b ^ backup[first + 1u]) |
           (half.c ^ backup[first + 2u]) | (half.d ^ backup[first + 3u]);
}

/* Write the check of `live`, and return the bits in which any word differs from its `backup`. */
static uint32_t compare(const any_word *live, const any_word *backup, uint32_t words,
                        stefdi_check *check)
{
    sums found;
    clear(&found);
    uint32_t differences = 0u;
    uint32_t at = words;
    STEFDI_BARRIER();
    while ((at % ROW_WORDS) != 0u) {
        at--;
        add_first_column(&found, live[at]);
        differences |= live[at] ^ backup[at];
    }
    while (at != 0u) {
        at -= ROW_WORDS;
        differences |= compare_half(&found, &live[at], &backup[at], 0u);
        differences |= compare_half(&found, &live[at], &backup[at], ROW_WORDS / 2u);
    }
    write_check(&found, check);
    return differences;
}

bool stefdi_guard_holds(const any_word *live, const any_word *backup, uint32_t words,
                        const stefdi_check *check)
{
    stefdi_check now;
    uint32_t differences = compare(live, backup, words, &now);
    if (check != NULL) {
        differences |= (now.parity ^ check->parity) | (now.by_column ^ check->by_column) |
                       (now.by_row ^ check->by_row);
    }
    STEFDI_BARRIER();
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
    check->by_row ^=
        times_x_to(change, (index / ROW_WORDS) + (((index % ROW_WORDS) == 0u) ? 1u : 0u));
}

/* One bad word shows its error in the parity, and its place in the weights of the two sums. */
bool stefdi_guard_correct(any_word *live, uint32_t words, const stefdi_check *check)
{
    stefdi_check now;
    (void)compare(live, live, words, &now);
    const uint32_t error = now.parity ^ check->parity;
    uint32_t column = 0u;
    while ((column < ROW_WORDS) &&
           (times_x_to(error, column) != (now.by_column ^ check->by_column))) {
        column++;
    }
    const uint32_t in_rows = words - (words % ROW_WORDS);
    /* Each word after the last whole row is the first of a row of its own. */
    const uint32_t end = (column == 0u) ? words : in_rows;
    uint32_t weighed = (column == 0u) ? times_x(error) : error;
    for (uint32_t at = column; (error != 0u) && (column < ROW_WORDS) && (at < end);
         at += (at < in_rows) ? ROW_WORDS : 1u) {
        if (weighed == (now.by_row ^ check->by_row)) {
            live[at] ^= error;
            return true;
        }
        weighed = times_x(weighed);
    }
    return false;
}
