/* Each cell has a usual place above or below its pack's median. When one fails or is lost, the
 * median moves to the next cell's place and the fit of the pack's pattern bends, so that sound
 * cells seem to have moved. The median of the cells' distances from their own places does not move,
 * and so tells the two apart. */
#include "usual_places.h"

#include "../numeric/median.h"
#include "forecast_section.h"

/* A cell outweighs another if it is this many times as far from its place. */
#define FURTHER 2

typedef struct {
    uint32_t furthest[SIDES]; /* the most that any cell's reading or mean is away from its place */
    uint32_t scatter;         /* how far the readings alone reach to both sides */
    bool has_lost_cell;
    bool has_warned_cell;
} pack_survey;

STEFDI_INLINE bool is_read(const int32_t *watch)
{
    return watch[NOW] != STEFDI_NO_FORECAST;
}

STEFDI_INLINE bool is_warned(const int32_t *watch)
{
    return side_of_pack((uint32_t)watch[WARNED]) != NEITHER;
}

/* The pack's level as one cell shows it, given that cell's count. */
STEFDI_INLINE int32_t level_by(int32_t count, const uint8_t *cell)
{
    return clamp((int16_t)count - read_i16(cell + APART), 0, STEFDI_MAX_COUNT);
}

/* Returns the median of one or more `levels`, and notes the furthest from it. */
static int32_t middle_of(int32_t *levels, uint32_t count, pack_survey *survey)
{
    const int32_t middle = stefdi_median(levels, count);
    for (uint32_t i = 0; i < count; i++) {
        const uint32_t distance = magnitude(levels[i] - middle);
        uint32_t *const furthest =
            survey->furthest + (levels[i] < middle ? SIDE_BELOW : SIDE_ABOVE);
        *furthest = distance > *furthest ? distance : *furthest;
    }
    return middle;
}

/* Whether a cell that is no further than `distance` from its place may cross a limit only because
 * of another cell. It takes more to end a warning than to prevent one. */
STEFDI_INLINE bool is_excused(const int32_t *watch, uint32_t distance, uint32_t bound,
                              const pack_survey *survey)
{
    const uint32_t below = survey->furthest[SIDE_BELOW];
    const uint32_t above = survey->furthest[SIDE_ABOVE];
    const bool is_outweighed = (below > above ? below : above) > FURTHER * distance;
    if (is_warned(watch)) {
        return 2 * distance <= bound && (survey->has_lost_cell || is_outweighed);
    }
    /* Readings that are out on both sides pull the median both ways. Means may only be lagging. */
    const bool is_one_sided = survey->scatter <= bound;
    return distance <= bound &&
           (survey->has_lost_cell || survey->has_warned_cell || (is_outweighed && is_one_sided));
}

/* `away` is how far the cell's reading is from its place, and `mean_away` how far its mean is. */
STEFDI_INLINE void judge_cell(int32_t *watch, int32_t away, int32_t mean_away, const uint8_t *cell,
                              const uint8_t *target, const pack_survey *survey)
{
    const uint32_t distance = magnitude(away);
    const uint32_t mean_distance = magnitude(mean_away);
    const uint32_t bound = read_u16(cell + BOUND);
    if (is_excused(watch, is_warned(watch) && mean_distance > distance ? mean_distance : distance,
                   bound, survey)) {
        watch[CROSSING] = 0;
    }
    const int32_t side = away < 0 ? STEFDI_BELOW_PACK : STEFDI_ABOVE_PACK;
    const uint32_t limit =
        magnitude(read_i16(target + (away < 0 ? BELOW : ABOVE)) - read_i16(cell + APART));
    const uint32_t room = limit > bound ? limit : bound;
    if ((survey->has_lost_cell || survey->has_warned_cell) && distance > room) {
        /* The median may have moved with this cell, and so hidden its crossing. */
        watch[CROSSING] = crossing(side, 0);
    } else if (watch[WARNED] == side && watch[CROSSING] == 0 &&
               2 * distance > (limit > bound / 2 ? limit : bound / 2)) {
        /* A cell near its limit crosses it in some rows only, so it must come half way back. */
        watch[CROSSING] = crossing(side, STEFDI_NOT_NOW);
    }
}

void stefdi_judge_by_places(const uint8_t *forecaster, const uint8_t *pack_means, int32_t *work,
                            int32_t *scratch, uint32_t *half_way)
{
    const uint32_t cells = forecaster[TARGETS];
    const uint32_t words = watch_words(forecaster);
    const int32_t *const means = scratch;
    int32_t *const levels = scratch + cells;
    pack_survey survey; /* at -Os, an initialiser would call memset */
    survey.furthest[NEITHER] = 0;
    survey.furthest[SIDE_BELOW] = 0;
    survey.furthest[SIDE_ABOVE] = 0;
    survey.has_warned_cell = false;
    int32_t any_crossing = 0;
    uint32_t known = 0;
    for (uint32_t i = 0; i < cells; i++) {
        const int32_t *const watch = work + i * words;
        any_crossing |= watch[CROSSING] | watch[WARNED];
        survey.has_warned_cell |= is_warned(watch);
        levels[known] = level_by(watch[NOW] / STEFDI_FORECAST_ONE, cell_entry(pack_means, i));
        known += is_read(watch);
    }
    if (any_crossing == 0 || known == 0) {
        return;
    }
    survey.has_lost_cell = known != cells;
    const int32_t level = middle_of(levels, known, &survey);
    const uint32_t *const furthest = survey.furthest;
    survey.scatter =
        furthest[furthest[SIDE_BELOW] < furthest[SIDE_ABOVE] ? SIDE_BELOW : SIDE_ABOVE];
    known = 0;
    for (uint32_t i = 0; i < cells; i++) {
        levels[known] = level_by(means[i], cell_entry(pack_means, i));
        known += is_read(work + i * words);
    }
    const int32_t mean_level = middle_of(levels, known, &survey);
    const uint8_t *target = first_target(forecaster);
    for (uint32_t i = 0; i < cells;
         i++, work += words, target += target_bytes(forecaster, target)) {
        const uint8_t *const cell = cell_entry(pack_means, i);
        if (is_read(work)) {
            const int32_t mean_away = level_by(means[i], cell) - mean_level;
            half_way[mean_away < 0 ? SIDE_BELOW : SIDE_ABOVE] +=
                !is_warned(work) && 2 * magnitude(mean_away) > read_u16(cell + BOUND);
            judge_cell(work, level_by(work[NOW] / STEFDI_FORECAST_ONE, cell) - level, mean_away,
                       cell, target, &survey);
        }
    }
}
