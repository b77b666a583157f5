// The test in `retire` changes nothing and does not release, so a later section may still find the node linked.
// expect: broken:use-after-free --spec ebr --memory c11
#include <stdatomic.h>
#include <stdlib.h>

#include "tmr.h"

static atomic_int busy;
static _Thread_local int inside;

void enterQ(void)
{
    if (inside)
        atomic_exchange(&busy, 0);
    inside = 0;
}

void leaveQ(void)
{
    int idle = 0;
    enterQ();
    while (!atomic_compare_exchange_strong(&busy, &idle, 1))
        idle = 0;
    inside = 1;
}

void retire(void *node)
{
    int idle = 0;
    if (atomic_compare_exchange_strong_explicit(&busy, &idle, 0, memory_order_acquire, memory_order_relaxed))
        free(node);
}
