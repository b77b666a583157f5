// Store buffering across two calls of one thread. `--single step` is no fence between them.
// expect: violated:assertion --smr gc --adt none --memory tso --single step
#include <assert.h>
#include <stdatomic.h>

static atomic_int x, y, missed;
static _Thread_local int stored;

void step(void)
{
    if (!stored) {
        atomic_store_explicit(&x, 1, memory_order_release);
        stored = 1;
    } else if (!atomic_load_explicit(&y, memory_order_acquire)) {
        atomic_store(&missed, 1);
    }
}

void other(void)
{
    atomic_store(&y, 1);
    if (!atomic_load(&x))
        assert(!atomic_load(&missed));
}
