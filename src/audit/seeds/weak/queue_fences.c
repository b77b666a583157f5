// expect: verified --smr gc --memory c11
// expect: verified --smr gc --memory tso
/* A lock-free queue with a dummy node that frees nothing. Every atomic access is relaxed, and
 * fences give the order. */
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

#include "tmr.h"

struct node {
    data_t value;
    _Atomic(struct node *) next;
};

static _Atomic(struct node *) head;
static _Atomic(struct node *) tail;

static struct node *new_node(void)
{
    struct node *node = malloc(sizeof *node);
    atomic_init(&node->next, NULL);
    return node;
}

static struct node *follow(_Atomic(struct node *) *place)
{
    struct node *node = atomic_load_explicit(place, memory_order_relaxed);
    atomic_thread_fence(memory_order_acquire);
    return node;
}

static bool swing(_Atomic(struct node *) *place, struct node *from, struct node *to)
{
    atomic_thread_fence(memory_order_release);
    return atomic_compare_exchange_strong_explicit(place, &from, to,
                                                   memory_order_relaxed, memory_order_relaxed);
}

void init(void)
{
    struct node *dummy = new_node();
    atomic_init(&head, dummy);
    atomic_init(&tail, dummy);
}

void enqueue(data_t value)
{
    struct node *node = new_node();
    node->value = value;

    for (;;) {
        struct node *last = follow(&tail);
        struct node *next = follow(&last->next);
        if (next != NULL) {
            swing(&tail, last, next);
        } else if (swing(&last->next, NULL, node)) {
            swing(&tail, last, node);
            break;
        }
    }
}

data_t dequeue(void)
{
    data_t value = EMPTY;

    for (;;) {
        struct node *first = follow(&head);
        struct node *last = atomic_load_explicit(&tail, memory_order_relaxed);
        struct node *next = follow(&first->next);
        if (next == NULL)
            break;
        if (first == last) {
            swing(&tail, first, next);
        } else if (swing(&head, first, next)) {
            value = next->value;
            break;
        }
    }
    return value;
}
