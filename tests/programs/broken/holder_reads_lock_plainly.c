// The holder reads its spin lock plainly, which races with the exchange of a thread that waits.
// expect: violated:data-race --smr gc --adt none --memory c11
#include <assert.h>

static int lock;

void work(void)
{
    while (__atomic_exchange_n(&lock, 1, __ATOMIC_ACQUIRE))
        ;
    assert(lock == 1);
    __atomic_store_n(&lock, 0, __ATOMIC_RELEASE);
}
