// `finish` learns by a relaxed load that the node is unlinked, and retires it. The unlinking does not
// happen before the retire, so `look` may still confirm the node after it has been freed.
// expect: violated:use-after-free --smr hp --adt none --memory c11
#include <assert.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "tmr.h"

struct node {
    int value;
};

static _Atomic(struct node *) cell;
static atomic_int unlinked, taken;

void init(void)
{
    struct node *node = malloc(sizeof *node);
    node->value = 1;
    atomic_init(&cell, node);
}

void unlink_node(void)
{
    atomic_exchange_explicit(&cell, NULL, memory_order_acq_rel);
    atomic_fetch_or_explicit(&unlinked, 1, memory_order_release);
    atomic_thread_fence(memory_order_acquire);
}

void finish(void)
{
    struct node *node = atomic_load_explicit(&cell, memory_order_acquire);
    if (node == NULL || atomic_exchange_explicit(&taken, 1, memory_order_acq_rel))
        return;
    if (atomic_load_explicit(&unlinked, memory_order_relaxed))
        retire(node);
    atomic_thread_fence(memory_order_acquire);
}

void look(void)
{
    struct node *node = atomic_load_explicit(&cell, memory_order_acquire);
    if (node == NULL)
        return;
    protect(node, 0);
    if (atomic_load_explicit(&cell, memory_order_acquire) == node)
        assert(node->value == 1);
    unprotect(0);
}
