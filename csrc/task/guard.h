/* Memory that is kept twice, with a check that tells which copy an SEU has struck.
 *
 * Comparing the copies finds any damage to one of them. The check finds any damage within two
 * words, any three bits, and any inverted run of words, so it picks the good copy and also sees the
 * same flips in both. */
#ifndef STEFDI_TASK_GUARD_H
#define STEFDI_TASK_GUARD_H

#include <stdbool.h>

#include "barrier.h"
#include "stefdi/task_state.h"

#define WORDS_OF(object) ((uint32_t)(sizeof(object) / sizeof(uint32_t)))

/* Copy `live` to `backup`, and write its check. */
void stefdi_guard_seal(const any_word *live, any_word *backup, uint32_t words, stefdi_check *check);

/* Whether the two are equal and have this check. With a null `check`, whether they are equal. */
bool stefdi_guard_holds(const any_word *live, const any_word *backup, uint32_t words,
                        const stefdi_check *check);

/* Make `check` that of the same memory with `change` XORed into word `index`, which is not among
 * the last three. Time is linear in `index`. */
void stefdi_guard_amend(stefdi_check *check, uint32_t index, uint32_t change);

/* If all that keeps `live` from having this check is damage to one word, undo it and return true.
 */
bool stefdi_guard_correct(any_word *live, uint32_t words, const stefdi_check *check);

#endif
