// The relaxed store ends the sender's release sequence, and the update after it does not restore it.
// expect: violated:data-race --smr gc --adt none --memory c11
#include <stdatomic.h>

#ifndef TAKE /* With -DTAKE=memory_order_relaxed -DPASS=memory_order_release it is just as broken. */
#define TAKE memory_order_acquire
#define PASS memory_order_relaxed
#endif

static int message;
static atomic_int state;

static int move(int from, int to, memory_order order)
{
    return atomic_compare_exchange_strong_explicit(&state, &from, to, order, memory_order_relaxed);
}

void send(void)
{
    if (!move(0, 1, memory_order_acq_rel))
        return;
    message = 1;
    atomic_store_explicit(&state, 2, memory_order_release);
}

void relay(void)
{
    if (!move(2, 3, TAKE))
        return;
    atomic_store_explicit(&state, 4, memory_order_relaxed);
    move(4, 5, PASS);
    atomic_thread_fence(memory_order_acquire);
}

int receive(void)
{
    return atomic_load_explicit(&state, memory_order_acquire) == 5 ? message : 0;
}
