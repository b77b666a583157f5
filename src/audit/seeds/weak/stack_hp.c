// expect: verified --smr hp --memory c11
// expect: verified --smr hp --memory tso
/* A lock-free stack with one hazard pointer. The load that confirms the top acquires it. */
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
    for (;;) {
        struct node *first = atomic_load_explicit(&top, memory_order_relaxed);
        if (first == NULL) {
            unprotect(0);
            return EMPTY;
        }
        protect(first, 0);
        if (first != atomic_load_explicit(&top, memory_order_acquire))
            continue;
        struct node *rest = first->next;
        if (atomic_compare_exchange_weak_explicit(&top, &first, rest,
                                                  memory_order_relaxed, memory_order_relaxed)) {
            data_t value = first->value;
            unprotect(0);
            retire(first);
            return value;
        }
    }
}
