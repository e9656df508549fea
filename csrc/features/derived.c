/* Features made from earlier ones: contrasts between two, and the published table of probabilities.
 */
#include "../stage/stage.h"

enum {
    /* Offsets in a contrast. */
    IS_RATIO = 0,
    FIRST = 1,
    SECOND = 3,
    CONTRAST_BYTES = 5,

    /* Offsets in a test. Each probability is the mean of the same number of tests. */
    FEATURE = 0,
    THRESHOLD = 2,
    IF_NEAR = 4,
    IF_FAR = 6,
    TEST_BYTES = 8
};

#define RATIO_ONE 4096

bool stefdi_contrasts_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    const uint32_t earlier = plan->model->features;
    for (uint32_t at = 0; at + CONTRAST_BYTES <= size; at += CONTRAST_BYTES) {
        if (read_u16(body + at + FIRST) >= earlier || read_u16(body + at + SECOND) >= earlier) {
            return false;
        }
    }
    plan->model->features += size / CONTRAST_BYTES;
    return size % CONTRAST_BYTES == 0;
}

void stefdi_contrasts_run(stage_window *window, const uint8_t *body)
{
    const uint8_t *const end = body + section_size(body - SECTION_HEADER_BYTES);
    for (; body != end; body += CONTRAST_BYTES) {
        const int32_t first = window->features[read_u16(body + FIRST)];
        const int32_t second = window->features[read_u16(body + SECOND)];
        int32_t contrast = first - second;
        if (body[IS_RATIO]) {
            contrast = contrast * RATIO_ONE / (int32_t)(magnitude(first) + magnitude(second) + 2);
        }
        *window->next_feature++ = saturate(contrast);
    }
}

bool stefdi_probabilities_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    const uint32_t entry_bytes = body[0] * (uint32_t)TEST_BYTES;
    if (size == 0 || entry_bytes == 0 || (size - 1) % entry_bytes != 0) {
        return false;
    }
    for (uint32_t at = 1; at + TEST_BYTES <= size; at += TEST_BYTES) {
        if (read_u16(body + at + FEATURE) >= plan->model->features) {
            return false;
        }
    }
    plan->model->features += (size - 1) / entry_bytes;
    return true;
}

void stefdi_probabilities_run(stage_window *window, const uint8_t *body)
{
    const uint8_t *const end = body + section_size(body - SECTION_HEADER_BYTES);
    const int32_t tests = body[0];
    for (const uint8_t *test = body + 1; test != end;) {
        int32_t sum = 0;
        for (int32_t i = 0; i < tests; i++, test += TEST_BYTES) {
            const int32_t distance = window->features[read_u16(test + FEATURE)];
            sum += read_i16(test + (distance <= read_i16(test + THRESHOLD) ? IF_NEAR : IF_FAR));
        }
        *window->next_feature++ = sum / tests;
    }
}
