/* Follow modules from period to period: diagnosis, evidence, gain, siblings and timeouts.
 *
 * A group is the modules that share their light, heat and age; a module judged alone is a group of
 * one. Keep a stefdi_evidence and a stefdi_tracker for each module, and a stefdi_group for each
 * group. None holds a pointer, and any bytes in them are safe. docs/evidence.md has the rules. */
#ifndef STEFDI_GROUP_H
#define STEFDI_GROUP_H

#include <stddef.h>
#include <stdint.h>

#include "stefdi/evidence.h"
#include "stefdi/model.h"

#ifdef __cplusplus
extern "C" {
#endif

#define STEFDI_MAX_SIBLINGS 64
#define STEFDI_NOMINAL_GAIN 16384
#define STEFDI_TRACKER_BYTES 22 /* as saved */
#define STEFDI_GROUP_BYTES 18

/* A slow change that is being followed. Every field is private. */
typedef struct {
    int16_t gain;       /* 65536 * log2 */
    int16_t stretch;    /* how much longer the sweep is than the model's, times 65536 */
    uint16_t certainty; /* the sum of the windows' squared signal-to-noise ratios, over 4 */
    uint16_t at_bound;  /* flags: a bit for the gain, one for the stretch, and a group's own */
} stefdi_trend;

/* What is remembered of one module beside its evidence. All zeros is a fresh one. Private. */
typedef struct {
    uint32_t unjudged; /* dark or invalid windows in a row */
    uint32_t missing;  /* invalid windows in a row */
    stefdi_trend trend;
    uint16_t roughness;    /* the running mean of coloured noise */
    uint8_t rough_windows; /* how many windows are in that mean */
    uint8_t disagreement;  /* rises while its own sensors contradict its siblings' */
    uint8_t reason;        /* why `unknown` was confirmed, and on which input */
    uint8_t channel;
} stefdi_tracker;

/* What siblings have in common. All zeros is a fresh one. Private. */
typedef struct {
    stefdi_trend trend;
    uint16_t light;   /* what their power last implied, in counts above the middle one */
    uint16_t surplus; /* CUSUMs of more power than the light sensor explains, and of less */
    uint16_t deficit;
    uint8_t sensors; /* a bit for each condition that has ever had a reading */
    uint8_t outage;  /* rises while one of those has none that can be used */
    uint8_t reason;  /* why the level disagrees with the light sensor, if it does */
    uint8_t channel; /* the input that has the outage */
} stefdi_group;

/* After how many windows in a row an inability to judge is itself reported. 0 is never. */
typedef struct {
    uint32_t dark;    /* dark or invalid ones */
    uint32_t missing; /* invalid ones */
} stefdi_timeouts;

/* The bit that a reason has in a verdict's `standing`. Only reasons from STEFDI_REASON_DRIFT up can
 * stand, so only those have one. */
#define STEFDI_STANDING(reason) (1u << ((reason)-STEFDI_REASON_DRIFT))

/* What to report of one module after one period. */
typedef struct {
    uint8_t diagnosis; /* this window's, as in a stefdi_result */
    /* The evidence's confirmed state. Where that is healthy or STEFDI_NONE and a reason from
     * STEFDI_REASON_DRIFT up stands, it is STEFDI_UNKNOWN for as long as the reason does. */
    uint8_t confirmed;
    /* The gravest standing reason if there is one, else this window's, else that of a confirmed
     * unknown. */
    uint8_t reason;
    uint8_t channel; /* the input that the reason is about, as in a stefdi_result */
    uint16_t confidence;
    uint16_t score;
    uint16_t gain; /* its output over the model's, as followed, times STEFDI_NOMINAL_GAIN */
    uint8_t weight;
    uint8_t standing; /* every reason that stands, each as its STEFDI_STANDING bit */
} stefdi_verdict;

/* One module's part in one call. */
typedef struct {
    const int16_t *samples;    /* as for stefdi_diagnose; null if the whole window was lost */
    const int16_t *conditions; /* each the window's mean; STEFDI_MISSING where there is no sensor */
    stefdi_evidence *evidence;
    stefdi_tracker *tracker;
    stefdi_verdict verdict; /* written by the call */
} stefdi_member;

/* The usual timeouts for windows of `period_ms` each, or of 500 if that is 0: 75 minutes of dark,
 * which outlasts a geostationary eclipse, and 30 seconds of missing data; at least 20 windows. */
void stefdi_usual_timeouts(stefdi_timeouts *timeouts, uint32_t period_ms);

/* Forget everything. Call them with stefdi_evidence_reset. Each does nothing with null. */
void stefdi_tracker_reset(stefdi_tracker *tracker);
void stefdi_group_reset(stefdi_group *group);

/* The `work` that stefdi_group_step needs for `count` members: model->work_words for one. */
size_t stefdi_group_work_words(const stefdi_model *model, size_t count);

/* Judge one period's windows of a group's `count` modules, and write each member's verdict.
 *
 * A model with a matched-filter head (model->modes is not null) follows each module's gain, and
 * with two members or more uses them as each other's reference. Any other classifier judges each
 * alone. `group` may be null if `count` is 1, and `timeouts` if there are none. Go on passing the
 * group when only one of its siblings is left, since it holds their common ageing. `result` and
 * `work` are scratch; for a group of one they are left as stefdi_diagnose leaves them. For siblings
 * `work` has the conditions' features once, and then each member's other features in turn.
 *
 * Time is that of `count` diagnoses, plus a sort of `count` numbers for each condition and one
 * more. Returns STEFDI_BAD_ARGUMENT, and changes nothing, for any other null pointer, a model that
 * is not an open classifier, too little work, or a count outside 1 to STEFDI_MAX_SIBLINGS. */
stefdi_status stefdi_group_step(const stefdi_model *model, const stefdi_timeouts *timeouts,
                                stefdi_group *group, stefdi_member *members, size_t count,
                                int32_t *work, size_t work_words, stefdi_result *result);

/* To and from STEFDI_TRACKER_BYTES or STEFDI_GROUP_BYTES bytes that are the same on every
 * processor. No pointer may be null. */
void stefdi_tracker_save(const stefdi_tracker *tracker, uint8_t *bytes);
void stefdi_tracker_restore(stefdi_tracker *tracker, const uint8_t *bytes);
void stefdi_group_save(const stefdi_group *group, uint8_t *bytes);
void stefdi_group_restore(stefdi_group *group, const uint8_t *bytes);

#ifdef __cplusplus
}
#endif

#endif
