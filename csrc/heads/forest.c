/* A forest of decision trees. A class's output is the logarithm of its votes.
 *
 * A tree is its nodes in pre-order, so a split's left side follows it, and every step goes forward.
 */
#include "../stage/stage.h"

enum {
    TREES = 0,
    BASE_VOTES = 2, /* that every class starts with, so that none is ever ruled out */
    HEADER_BYTES = 4,
    TREE_SIZE_BYTES = 2,

    /* Offsets in a split. */
    FEATURE = 0, /* a feature at or under the threshold goes left */
    THRESHOLD = 2,
    LEFT_SIZE = 4,
    SPLIT_BYTES = 6,

    LEAF = 0x80, /* plus how many classes follow, each with its votes */
    VOTE_BYTES = 2
};

#define MAX_DEPTH 48

/* The tree lies from `at` up to `end`. Each node must end just where its parent says, so every jump
 * lands on a node. */
static bool check_tree(const stefdi_model *model, const uint8_t *body, uint32_t at, uint32_t end)
{
    uint32_t ends[MAX_DEPTH]; /* where each unfinished subtree ends */
    uint32_t depth = 0;
    while (at < end) {
        if (body[at] < LEAF) {
            at += SPLIT_BYTES;
            if (at >= end || depth == MAX_DEPTH) {
                return false;
            }
            const uint8_t *const split = body + (at - SPLIT_BYTES);
            const uint32_t left_end = at + read_u16(split + LEFT_SIZE);
            if (left_end >= end || read_u16(split + FEATURE) >= model->features) {
                return false;
            }
            ends[depth++] = end;
            end = left_end;
            continue;
        }
        if (at + 1 + (uint32_t)(body[at] - LEAF) * VOTE_BYTES != end) {
            return false;
        }
        for (uint32_t vote = at + 1; vote < end; vote += VOTE_BYTES) {
            if (body[vote] >= model->classes) {
                return false;
            }
        }
        if (depth == 0) {
            return true;
        }
        at = end;
        end = ends[--depth];
    }
    return false;
}

bool stefdi_forest_check(stage_plan *plan, const uint8_t *body, uint32_t size)
{
    uint32_t at = HEADER_BYTES;
    for (uint32_t left = read_u16(body + TREES); left != 0; left--) {
        const uint32_t tree = at + TREE_SIZE_BYTES;
        if (tree > size) {
            return false;
        }
        at = tree + read_u16(body + (tree - TREE_SIZE_BYTES));
        if (at > size || !check_tree(plan->model, body, tree, at)) {
            return false;
        }
    }
    plan_scratch(plan, plan->model->classes);
    plan->outputs = plan->model->classes;
    return at == size;
}

void stefdi_forest_run(stage_window *window, const uint8_t *body)
{
    /* A file has under 2^19 votes of under 2^8. */
    int32_t *const votes = window->scratch;
    const int32_t *const features = window->features;
    for (uint32_t i = 0; i < window->model->classes; i++) {
        votes[i] = (int32_t)read_u16(body + BASE_VOTES);
    }
    const uint8_t *tree = body + HEADER_BYTES;
    for (uint32_t left = read_u16(body + TREES); left != 0; left--) {
        const uint8_t *node = tree + TREE_SIZE_BYTES;
        tree = node + read_u16(tree);
        while (node[0] < LEAF) {
            const bool goes_left = features[read_u16(node + FEATURE)] <= read_i16(node + THRESHOLD);
            node += SPLIT_BYTES + (goes_left ? 0 : read_u16(node + LEFT_SIZE));
        }
        for (int32_t i = 0; i < node[0] - LEAF; i++) {
            votes[node[1 + i * VOTE_BYTES]] += node[2 + i * VOTE_BYTES];
        }
    }
    for (uint32_t i = 0; i < window->model->classes; i++) {
        votes[i] = stefdi_log2((uint32_t)votes[i]);
    }
}
