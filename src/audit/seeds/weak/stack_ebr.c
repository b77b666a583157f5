// expect: verified --smr ebr --memory c11
// expect: verified --smr ebr --memory tso
/* A lock-free stack with epochs. A failed exchange in pop acquires the top that it hands back. */
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

#include "tmr.h"

struct node {
    data_t value;
    struct node *next;
};

static _Atomic(struct node *) top;

void push(data_t value)
{
    struct node *node = malloc(sizeof *node);
    node->value = value;
    struct node *seen = atomic_load_explicit(&top, memory_order_relaxed);
    do {
        node->next = seen;
    } while (!atomic_compare_exchange_weak_explicit(&top, &seen, node,
                                                    memory_order_release, memory_order_relaxed));
}

data_t pop(void)
{
    data_t value = EMPTY;

    leaveQ();
    struct node *first = atomic_load_explicit(&top, memory_order_acquire);
    while (first != NULL) {
        if (atomic_compare_exchange_weak_explicit(&top, &first, first->next,
                                                  memory_order_acquire, memory_order_acquire)) {
            value = first->value;
            retire(first);
            break;
        }
    }
    enterQ();
    return value;
}
