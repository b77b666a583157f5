// A pop moves on to the next row, and clears that too.
// expect: violated:use-after-free --smr none --memory sc

#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

enum { THREADS = 3 };
struct node { void *item; struct node *next; };
static struct node *_Atomic top, *_Atomic hazard[THREADS];

static bool is_held(struct node *node) {
    for (int row = 0; row < THREADS; row++)
        if (hazard[row] == node) return true;
    return false;
}

static void dispose(struct node *node) {
    while (is_held(node)) {}
    free(node);
}

void push(void *item) {
    struct node *node = malloc(sizeof *node);
    *node = (struct node){ item, NULL };
    while (!atomic_compare_exchange_weak(&top, &node->next, node)) {}
}

void *pop(int tid) {
    for (struct node *node; (node = top) != NULL;) {
        hazard[tid] = node;
        if (node != top || !atomic_compare_exchange_weak(&top, &node, node->next)) continue;
        void *item = node->item;
        hazard[tid] = NULL;
        if (tid == 0) tid = 1;
        hazard[tid] = NULL;
        dispose(node);
        return item;
    }
    hazard[tid] = NULL;
    return NULL;
}
