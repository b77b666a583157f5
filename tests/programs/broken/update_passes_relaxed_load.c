// The relaxed load orders nothing, so the update may come before the store and find zero.
// expect: violated:assertion --smr gc --adt none --memory c11 --single send
#include <assert.h>
#include <stdatomic.h>

static atomic_int message, ready;

void send(void)
{
    if (atomic_load_explicit(&ready, memory_order_acquire))
        return;
    atomic_store_explicit(&message, 1, memory_order_release);
    atomic_store_explicit(&ready, 1, memory_order_release);
}

void receive(void)
{
    if (atomic_load_explicit(&ready, memory_order_relaxed))
        assert(atomic_exchange_explicit(&message, 2, memory_order_acq_rel) != 0);
    atomic_thread_fence(memory_order_acquire);
}
