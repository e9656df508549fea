/* The host's reader of plain rows of text. cffi reads this file too, so it holds declarations
 * alone. */

/* What to do with each cell of a row. Any other role is the index of a column of `numbers`. */
#define PLAIN_SKIPPED (-1)
#define PLAIN_TEXT (-2)

typedef struct {
    char separator;
    char decimal;
    size_t width;         /* cells in a row */
    const int32_t *roles; /* one for each cell */
    size_t rows;
    double *numbers; /* columns x rows; NaN for a cell that is empty or says so */
    uint8_t *text;   /* the cells of text, end to end; it needs as much room as the block */
    int32_t *ends;   /* where each of them ends in `text` */
} plain_rows;

size_t plain_count_lines(const char *block, size_t size);

/* Read `table->rows` lines, which is what `plain_count_lines` gave. Each number is the double
 * nearest to its digits. Returns 0, with the outputs in any state, unless each line ends with a
 * line feed, has `width` cells, and has only numbers such as 12, -1.5 and 2.5e-3 where numbers are
 * wanted. Neither mark may be a digit or a line feed. */
int plain_read_rows(const char *block, size_t size, const plain_rows *table);
