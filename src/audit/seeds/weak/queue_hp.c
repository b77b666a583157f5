// expect: verified --smr hp --memory c11
// expect: verified --smr hp --memory tso
/* A lock-free queue with a dummy node and two hazard pointers, written with the __atomic
 * built-ins on ordinary pointers. */
#include <stdbool.h>
#include <stdlib.h>

#include "tmr.h"

struct node {
    data_t value;
    struct node *next;
};

static struct node *head;
static struct node *tail;

static struct node *new_node(void)
{
    struct node *node = malloc(sizeof *node);
    node->next = NULL;
    return node;
}

static bool swing(struct node **place, struct node *from, struct node *to)
{
    return __atomic_compare_exchange_n(place, &from, to, false, __ATOMIC_RELEASE, __ATOMIC_RELAXED);
}

/* Returns the node in `place`, held by slot 0. */
static struct node *hold(struct node **place)
{
    struct node *node;
    do {
        node = __atomic_load_n(place, __ATOMIC_RELAXED);
        protect(node, 0);
    } while (node != __atomic_load_n(place, __ATOMIC_ACQUIRE));
    return node;
}

void init(void)
{
    struct node *dummy = new_node();
    head = dummy;
    tail = dummy;
}

void enqueue(data_t value)
{
    struct node *node = new_node();
    node->value = value;

    for (;;) {
        struct node *last = hold(&tail);
        struct node *next = __atomic_load_n(&last->next, __ATOMIC_ACQUIRE);
        if (next != NULL) {
            swing(&tail, last, next);
        } else if (swing(&last->next, NULL, node)) {
            swing(&tail, last, node);
            break;
        }
    }
    unprotect(0);
}

data_t dequeue(void)
{
    for (;;) {
        struct node *first = hold(&head);
        struct node *last = __atomic_load_n(&tail, __ATOMIC_ACQUIRE);
        struct node *next = __atomic_load_n(&first->next, __ATOMIC_ACQUIRE);
        if (next == NULL) {
            unprotect(0);
            unprotect(1);
            return EMPTY;
        }
        protect(next, 1);
        if (first != __atomic_load_n(&head, __ATOMIC_ACQUIRE))
            continue;
        if (first == last) {
            swing(&tail, first, next);
        } else if (swing(&head, first, next)) {
            data_t value = next->value;
            unprotect(0);
            unprotect(1);
            retire(first);
            return value;
        }
    }
}
