// The read of the private node comes after the release fence, so it races with the taker's free.
// expect: violated:data-race --smr none --adt none --memory c11
#include <assert.h>
#include <stdatomic.h>
#include <stdlib.h>

struct node { int value; };

static _Atomic(struct node *) box;

void give(void)
{
    struct node *node = malloc(sizeof *node), *none = NULL;
    node->value = 1;
    atomic_thread_fence(memory_order_release);
    assert(node->value == 1);
    if (!atomic_compare_exchange_strong_explicit(&box, &none, node, memory_order_relaxed, memory_order_relaxed))
        free(node);
    atomic_thread_fence(memory_order_acquire);
}

void take(void)
{
    struct node *node = atomic_exchange_explicit(&box, NULL, memory_order_acq_rel);
    if (node)
        free(node);
}
