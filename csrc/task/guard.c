/* The words are rows of four. The check is their parity, and two sums in GF(2^32) that weigh each
 * word by its row and by its column. No two words share both weights, so no two errors cancel.
 * The first column counts as a row further on, or the same error in two whole rows, as when a cache
 * line is inverted, would cancel in all three. */
#include "guard.h"

#include "../numeric/fixed.h"

#define ROW_WORDS 4u
/* A loop takes this many words in each turn while it can, to spread its own cost. */
#define TURN_WORDS (4u * ROW_WORDS)
#ifdef __OPTIMIZE_SIZE__
#define TAKES_LONG_TURNS false
#else
#define TAKES_LONG_TURNS true
#endif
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

STEFDI_INLINE void clear(sums *none)
{
    none->columns[0] = 0u;
    none->columns[1] = 0u;
    none->columns[2] = 0u;
    none->columns[3] = 0u;
    none->by_row = CHECK_OF_NOTHING;
}

STEFDI_INLINE void add_row(sums *so_far, uint32_t a, uint32_t b, uint32_t c, uint32_t d)
{
    so_far->columns[0] ^= a;
    so_far->columns[1] ^= b;
    so_far->columns[2] ^= c;
    so_far->columns[3] ^= d;
    so_far->by_row = times_x(so_far->by_row ^ a) ^ b ^ c ^ d;
}

STEFDI_INLINE void write_check(const sums *all, stefdi_check *check)
{
    const uint32_t *const columns = all->columns;
    check->parity = columns[0] ^ columns[1] ^ columns[2] ^ columns[3];
    check->by_column = columns[0] ^ times_x(columns[1] ^ times_x(columns[2] ^ times_x(columns[3])));
    check->by_row = all->by_row;
}

typedef struct {
    uint32_t a;
    uint32_t b;
    uint32_t c;
    uint32_t d;
} row_of_words;

/* Read a whole row before any of it is used, since an R3000 waits a cycle for each load. */
STEFDI_INLINE void take_row(sums *so_far, const any_word *words, row_of_words *row)
{
    row->a = words[0];
    row->b = words[1];
    row->c = words[2];
    row->d = words[3];
    add_row(so_far, row->a, row->b, row->c, row->d);
}

STEFDI_INLINE void seal_row(sums *so_far, const any_word *live, any_word *backup, uint32_t at)
{
    row_of_words row;
    take_row(so_far, &live[at], &row);
    backup[at] = row.a;
    backup[at + 1u] = row.b;
    backup[at + 2u] = row.c;
    backup[at + 3u] = row.d;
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
        add_row(&found, backup[at], 0u, 0u, 0u);
    }
    while (TAKES_LONG_TURNS && (at >= TURN_WORDS)) {
        at -= TURN_WORDS;
        seal_row(&found, &live[at], &backup[at], 3u * ROW_WORDS);
        seal_row(&found, &live[at], &backup[at], 2u * ROW_WORDS);
        seal_row(&found, &live[at], &backup[at], ROW_WORDS);
        seal_row(&found, &live[at], &backup[at], 0u);
    }
    while (at != 0u) {
        at -= ROW_WORDS;
        seal_row(&found, live, backup, at);
    }
    write_check(&found, check);
    STEFDI_BARRIER();
}

/* Sum a row of `live`, and return the bits in which any word differs from its `backup`. */
STEFDI_INLINE uint32_t compare_row(sums *so_far, const any_word *live, const any_word *backup,
                                   uint32_t at)
{
    row_of_words row;
    take_row(so_far, &live[at], &row);
    return (row.a ^ backup[at]) | (row.b ^ backup[at + 1u]) | (row.c ^ backup[at + 2u]) |
           (row.d ^ backup[at + 3u]);
}

/* Returns 0 if `live` is the same as its `backup`, and `check` is then theirs. */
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
        add_row(&found, live[at], 0u, 0u, 0u);
        differences |= live[at] ^ backup[at];
    }
    /* It stops at a row that differs, since a branch costs less than gathering the rows' bits. */
    while (TAKES_LONG_TURNS && (at >= TURN_WORDS)) {
        at -= TURN_WORDS;
        if ((compare_row(&found, &live[at], &backup[at], 3u * ROW_WORDS) != 0u) ||
            (compare_row(&found, &live[at], &backup[at], 2u * ROW_WORDS) != 0u) ||
            (compare_row(&found, &live[at], &backup[at], ROW_WORDS) != 0u) ||
            (compare_row(&found, &live[at], &backup[at], 0u) != 0u)) {
            differences = 1u;
            at = 0u;
        }
    }
    while (at != 0u) {
        at -= ROW_WORDS;
        differences |= compare_row(&found, live, backup, at);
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
