// Nothing is stored into the node, but `calloc` has written its zeros.
// expect: violated:data-race --smr gc --adt none --memory c11
#include <assert.h>
#include <stdatomic.h>
#include <stdlib.h>

struct node {
    int value;
};

static _Atomic(struct node *) cell;

void fill(void)
{
    atomic_exchange_explicit(&cell, calloc(1, sizeof(struct node)), memory_order_relaxed);
}

void look(void)
{
    struct node *node = atomic_load_explicit(&cell, memory_order_acquire);
    if (node != NULL)
        assert(node->value == 0);
    atomic_thread_fence(memory_order_acq_rel);
}
