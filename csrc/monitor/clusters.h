/* A load spreads a pack's cells out, but a fault of several parts them into two clusters. */
#ifndef STEFDI_CLUSTERS_H
#define STEFDI_CLUSTERS_H

#include <stdint.h>

typedef struct {
    int32_t gap;   /* between the clusters, in counts; 0 if there are none */
    int32_t above; /* how many votes are in the upper one */
    int32_t apart; /* how many are across the gap from the median */
} vote_clusters;

/* The votes on each side of their mean are clusters if the gap between them is wider than either,
 * and more than one vote is across it from `median`. `count` is at least 1. */
void stefdi_find_clusters(const int32_t *votes, uint32_t count, int32_t median,
                          vote_clusters *found);

#endif
