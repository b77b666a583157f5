// The atomic load comes after the release fence, so it races with the next owner's plain write.
// expect: violated:data-race --smr gc --adt none --memory c11
#include <stdatomic.h>

static int cell;
static atomic_int state;

void look(void)
{
    int expected = 0;
    if (!atomic_compare_exchange_strong_explicit(&state, &expected, 1, memory_order_acq_rel, memory_order_relaxed))
        return;
    atomic_thread_fence(memory_order_release);
    __atomic_load_n(&cell, __ATOMIC_ACQUIRE);
    atomic_store_explicit(&state, 2, memory_order_relaxed);
}

void reset(void)
{
    int expected = 2;
    if (atomic_compare_exchange_strong_explicit(&state, &expected, 3, memory_order_acq_rel, memory_order_relaxed))
        cell = 1;
}
