// Message passing whose flag is set by a relaxed store.
// expect: violated:data-race --smr gc --adt none --memory c11 --single send
#include <assert.h>
#include <stdatomic.h>

static atomic_int ready;
static int message;

void send(void)
{
    if (atomic_load_explicit(&ready, memory_order_relaxed))
        return;
    message = 1;
    atomic_store_explicit(&ready, 1, memory_order_relaxed);
}

void receive(void)
{
    if (atomic_load_explicit(&ready, memory_order_acquire))
        assert(message == 1);
}
