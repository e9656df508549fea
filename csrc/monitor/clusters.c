#include "clusters.h"

void stefdi_find_clusters(const int32_t *votes, uint32_t count, int32_t median,
                          vote_clusters *found)
{
    int32_t sum = 0;
    for (const int32_t *at = votes; at != votes + count; at++) {
        sum += *at;
    }
    const int32_t mean = sum / (int32_t)count;
    int32_t lowest = mean;
    int32_t top_of_lower = 0;
    int32_t bottom_of_upper = INT16_MAX;
    int32_t highest = mean;
    int32_t above = 0;
    for (const int32_t *at = votes; at != votes + count; at++) {
        if (*at > mean) {
            above++;
            bottom_of_upper = *at < bottom_of_upper ? *at : bottom_of_upper;
            highest = *at > highest ? *at : highest;
        } else {
            top_of_lower = *at > top_of_lower ? *at : top_of_lower;
            lowest = *at < lowest ? *at : lowest;
        }
    }
    const int32_t gap = bottom_of_upper - top_of_lower;
    found->above = above;
    found->apart = median > mean ? (int32_t)count - above : above;
    found->gap = found->apart > 1 && gap > top_of_lower - lowest && gap > highest - bottom_of_upper
                     ? gap
                     : 0;
}
