/* Open a model file, and diagnose one window with it.
 *
 * The caller owns all memory. No function keeps state, so one open model can serve several
 * threads, each with its own `work`. Results are the same bits on every processor. */
#ifndef STEFDI_MODEL_H
#define STEFDI_MODEL_H

#include <stddef.h>
#include <stdint.h>

#include "stefdi/status.h"

#ifdef __cplusplus
extern "C" {
#endif

#define STEFDI_FORMAT_VERSION 1
#define STEFDI_MAX_MODEL_BYTES 1048576
#define STEFDI_MAX_CHANNELS 128
#define STEFDI_MAX_CONDITIONS 8
#define STEFDI_MAX_CLASSES 64
#define STEFDI_MAX_MODES 32
#define STEFDI_MAX_FEATURES 8192

/* Samples and conditions are 15-bit counts, from 0 to STEFDI_MAX_COUNT. The model gives each
 * input an exponent and an offset: its value is (count - STEFDI_MID_COUNT + offset) * 2^exponent.
 * A negative count says why there is no value; any but these three makes the window invalid. */
#define STEFDI_MAX_COUNT 32767
#define STEFDI_MID_COUNT 16384
#define STEFDI_MISSING (-1)     /* it never arrived */
#define STEFDI_UNDER_RANGE (-2) /* it is below the sensor's range, or the counts' */
#define STEFDI_OVER_RANGE (-3)  /* it is above either */

/* A diagnosis is the index of one of the model's classes, or one of these. */
#define STEFDI_UNKNOWN 252 /* out of range, or like nothing in training */
#define STEFDI_INVALID 253 /* too much is missing to judge */
#define STEFDI_DARK 254    /* too little light to judge */
#define STEFDI_NONE 255    /* no class: nothing is confirmed yet, or the model has no healthy one */

/* Why a window is unknown or invalid. The numbers are stable: they go out in telemetry. */
#define STEFDI_REASON_NONE 0
#define STEFDI_REASON_MISSING 1 /* a condition, or more samples than the model bridges */
#define STEFDI_REASON_UNDER_RANGE 2
#define STEFDI_REASON_OVER_RANGE 3
#define STEFDI_REASON_POWER_IN_DARK 4
#define STEFDI_REASON_CONDITION 5 /* a condition is far outside its range in training */
#define STEFDI_REASON_NOVELTY 6   /* a channel is outside its novelty bounds */
#define STEFDI_REASON_LEVEL 7     /* a known shape, at a level that no class has */
/* The rest take more than one window, so only stefdi_group_step gives them. */
#define STEFDI_REASON_SETTLING 8   /* siblings are still finding their sweep's timing */
#define STEFDI_REASON_UNISOLATED 9 /* a fault is certain, and its class is not */
/* These stand until their cause ends, whatever each window's diagnosis. */
#define STEFDI_REASON_DRIFT 10       /* the followed gain or timing has reached its bound */
#define STEFDI_REASON_COMMON_MODE 11 /* all siblings give less than a sensor says they should */
#define STEFDI_REASON_SENSOR 12      /* a sensor has stopped, or the siblings contradict it */
#define STEFDI_REASON_LASTING_DARK 13
#define STEFDI_REASON_LASTING_MISSING 14

#define STEFDI_AT_LIMIT 256 /* the score of a window that is just at a limit */
#define STEFDI_MAX_SCORE 65535
#define STEFDI_CERTAIN 32768  /* a confidence of 1 */
#define STEFDI_FULL_WEIGHT 16 /* the weight of a window with a clear signal */

/* An open model. Read its fields; only stefdi_model_open writes them. */
typedef struct {
    const uint8_t *bytes;    /* the file */
    const uint8_t *inputs;   /* private: the table of count scales */
    const uint8_t *classing; /* private: the decision thresholds */
    const uint8_t *stages;   /* private: the first stage's section */
    const uint8_t *end;      /* private: just past the last stage's section */
    uint32_t size;           /* the file's size in bytes */
    uint32_t crc;            /* the file's CRC-32, which also serves as its name in telemetry */
    uint32_t window;         /* samples a channel */
    uint32_t channels;
    uint32_t conditions;
    uint32_t classes;
    uint32_t healthy;      /* the class that means no fault, or STEFDI_NONE */
    uint32_t features;     /* how many the stages make */
    uint32_t work_words;   /* the `work` that stefdi_diagnose needs */
    const uint8_t *modes;  /* a matched-filter head's table; null for any other model */
    const uint8_t *filter; /* private: that head's section */
    uint32_t states;       /* that the evidence weighs: the modes if it has any, else the classes */
    uint32_t copy_words;   /* private: the end of `work`, which holds the bridged samples */
} stefdi_model;

typedef struct {
    uint8_t diagnosis;
    uint8_t weight;      /* how much the window can tell, from 0 to STEFDI_FULL_WEIGHT */
    uint16_t confidence; /* the class's probability times STEFDI_CERTAIN; 0 if no class is named */
    /* For each of the model's classes, 256 * log2 of its probability over the likeliest's, so at
     * most 0. All are 0 for an invalid or dark window. */
    int16_t scores[STEFDI_MAX_CLASSES];
    uint8_t reason; /* a STEFDI_REASON */
    /* The input that the reason is about: a channel, or model->channels plus a condition. Otherwise
     * STEFDI_NONE. */
    uint8_t channel;
    /* For an unknown window, its deviation over the limit's, times STEFDI_AT_LIMIT. Otherwise 0. */
    uint16_t score;
    uint32_t mode_costs[STEFDI_MAX_MODES]; /* private: -256 * log2 of each mode's likelihood */
    uint32_t information;                  /* private: the healthy level over its sigma, squared */
    uint32_t best_cost;                    /* private: that of the likeliest mode */
} stefdi_result;

/* Check a model file in full: its size, its CRC, and every count and index in it.
 *
 * `bytes` may be at any address. It is not copied, and must stay unchanged while `model` is in use.
 * Time is linear in `size`. Returns STEFDI_OK, or the first reason to refuse the file:
 * STEFDI_BAD_ARGUMENT (a null pointer), STEFDI_NOT_A_MODEL, STEFDI_NEWER_FORMAT,
 * STEFDI_WRONG_SIZE, STEFDI_BAD_CRC, STEFDI_MALFORMED or STEFDI_MISSING_STAGE. After a refusal
 * stefdi_diagnose rejects `model`. */
stefdi_status stefdi_model_open(stefdi_model *model, const void *bytes, size_t size);

/* Diagnose one window.
 *
 * `samples` holds model->window counts of the first channel, then of the second, and so on.
 * `conditions` holds model->conditions counts, and may be null if that is 0. `work` is scratch;
 * afterwards its first model->features words are the window's features.
 *
 * Any counts are safe. The model alone bounds the time; `stefdi timing` measures it.
 * Returns STEFDI_BAD_ARGUMENT, and writes nothing, if a pointer is null, the model is not open or
 * work_words < model->work_words. Otherwise STEFDI_OK, whatever the diagnosis. */
stefdi_status stefdi_diagnose(const stefdi_model *model, const int16_t *samples,
                              const int16_t *conditions, int32_t *work, size_t work_words,
                              stefdi_result *result);

#ifdef __cplusplus
}
#endif

#endif
