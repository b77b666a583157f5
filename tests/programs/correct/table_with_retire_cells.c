// Hazard pointers in a table, and a list of cells that hold the retired nodes.
// expect: verified --smr none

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

struct cell { struct node *node; struct cell *next; };
static _Thread_local struct cell *retired;

static void dispose(struct node *node) {
    struct cell *cell = malloc(sizeof *cell);
    *cell = (struct cell){ node, retired };
    retired = cell;
    for (struct cell **link = &retired; (cell = *link) != NULL;) {
        if (is_held(cell->node)) {
            link = &cell->next;
        } else {
            *link = cell->next;
            free(cell->node);
            free(cell);
        }
    }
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
        dispose(node);
        return item;
    }
    hazard[tid] = NULL;
    return NULL;
}
