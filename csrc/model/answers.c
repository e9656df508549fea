#include "answers.h"

#include "../stage/stage.h"

enum {
    SEED = 0,
    DIGEST = 4,
    CONDITIONS = 8
};

static uint32_t answer_bytes(const stefdi_model *model)
{
    return CONDITIONS + 2 * model->conditions;
}

/* stefdi_model_open has checked that the optional sections tile the rest of the file. */
static const uint8_t *find_section(const stefdi_model *model)
{
    const uint8_t *const trailer = model->bytes + model->size - CRC_BYTES;
    for (const uint8_t *at = model->end; at != trailer;
         at += SECTION_HEADER_BYTES + section_size(at)) {
        if (at[0] == SECTION_KNOWN_ANSWERS) {
            return at;
        }
    }
    return NULL;
}

static const uint8_t *find_answer(const stefdi_model *model, uint32_t index)
{
    return find_section(model) + SECTION_HEADER_BYTES + index * answer_bytes(model);
}

uint32_t stefdi_answer_count(const stefdi_model *model)
{
    const uint8_t *section = find_section(model);
    if (section == NULL || section_size(section) % answer_bytes(model) != 0) {
        return 0;
    }
    return section_size(section) / answer_bytes(model);
}

uint32_t stefdi_answer_expected(const stefdi_model *model, uint32_t index)
{
    return read_u32(find_answer(model, index) + DIGEST);
}

/* Times 33 plus the value: no multiply, and any one wrong value changes the digest. */
STEFDI_INLINE uint32_t mix(uint32_t digest, int32_t value)
{
    return (digest << 5) + digest + (uint32_t)value;
}

uint32_t stefdi_answer_compute(const stefdi_model *model, uint32_t index, int16_t *samples,
                               int32_t *work)
{
    const uint8_t *answer = find_answer(model, index);
    int16_t conditions[STEFDI_MAX_CONDITIONS];
    for (uint32_t i = 0; i < model->conditions; i++) {
        conditions[i] = (int16_t)read_i16(answer + CONDITIONS + 2 * i);
    }
    /* A sawtooth under noise, both from one linear congruential sequence. */
    uint32_t state = read_u32(answer + SEED);
    const uint32_t count = model->window * model->channels;
    for (uint32_t i = 0; i < count; i++) {
        state = state * 5 + 0x3C6EF35Fu;
        samples[i] = (int16_t)(STEFDI_MID_COUNT + (int32_t)(2 * i % 1024) + ((int32_t)state >> 23));
    }
    stefdi_result result;
    /* cppcheck-suppress uninitvar ; only the model's own conditions are read */
    (void)stefdi_diagnose(model, samples, conditions, work, model->work_words, &result);

    uint32_t digest = mix(mix(result.diagnosis, result.confidence), result.weight);
    for (uint32_t i = 0; i < model->classes; i++) {
        digest = mix(digest, result.scores[i]);
    }
    for (uint32_t i = 0; i < model->features; i++) {
        digest = mix(digest, work[i]);
    }
    return digest;
}
