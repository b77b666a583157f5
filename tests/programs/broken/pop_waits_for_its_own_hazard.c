// It waits before it clears its slot.
// expect: violated:deadlock --smr none --memory sc

#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

enum { THREADS = 3 };
struct node { void *item; struct node *_Atomic next; };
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
    struct node *below = NULL;
    node->item = item;
    do atomic_init(&node->next, below);
    while (!atomic_compare_exchange_weak(&top, &below, node));
}

void *pop(int tid) {
    for (struct node *node; (node = top) != NULL;) {
        hazard[tid] = node;
        if (node != top || !atomic_compare_exchange_weak(&top, &node, node->next)) continue;
        void *item = node->item;
        dispose(node);
        hazard[tid] = NULL;
        return item;
    }
    hazard[tid] = NULL;
    return NULL;
}
