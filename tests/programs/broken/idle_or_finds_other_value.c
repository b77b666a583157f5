// An `or` that changes nothing need not find its own operand: this one finds 1. The relaxed store
// after it passes nothing on.
// expect: violated:assertion --smr gc --adt none --memory c11 --single relay
#include <assert.h>
#include <stdatomic.h>

static atomic_int message, ready, relayed;

void send(void)
{
    atomic_exchange_explicit(&message, 1, memory_order_acq_rel);
    atomic_exchange_explicit(&ready, 1, memory_order_acq_rel);
}

void relay(void)
{
    if (atomic_fetch_or(&ready, 0))
        atomic_store_explicit(&relayed, 1, memory_order_relaxed);
}

void receive(void)
{
    if (atomic_load(&relayed))
        assert(atomic_load_explicit(&message, memory_order_acquire));
}
