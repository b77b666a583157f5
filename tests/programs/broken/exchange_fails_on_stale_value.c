// A strong exchange that fails is only a load. After a relaxed load it may read an old value.
// expect: violated:assertion --smr gc --adt none --memory c11
#include <assert.h>
#include <stdatomic.h>

static atomic_int message, ready;

void send(void)
{
    atomic_exchange_explicit(&message, 1, memory_order_acq_rel);
    atomic_exchange_explicit(&ready, 1, memory_order_acq_rel);
}

void receive(void)
{
    int expected = 1;
    if (atomic_load_explicit(&ready, memory_order_relaxed))
        assert(atomic_compare_exchange_strong_explicit(&message, &expected, 1, memory_order_acquire,
                                                       memory_order_acquire));
    atomic_thread_fence(memory_order_acquire);
}
