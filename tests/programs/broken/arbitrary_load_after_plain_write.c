// An atomic load races with an earlier plain write, because the acquire fence is skipped on one path.
// expect: violated:data-race --smr gc --adt none --memory c11 --single send
#include <stdatomic.h>
#include <stdlib.h>

struct node {
    int value;
    struct node *next;
};

static struct node *message;
static atomic_int ready;
static _Thread_local int waited;

void send(void)
{
    if (atomic_load_explicit(&ready, memory_order_acquire))
        return;
    struct node *node = malloc(sizeof *node);
    node->value = 1;
    node->next = NULL;
    message = node;
    atomic_exchange_explicit(&ready, 1, memory_order_release);
}

void receive(void)
{
    if (!atomic_load_explicit(&ready, memory_order_relaxed)) {
        waited = 1;
        atomic_thread_fence(memory_order_acquire);
        return;
    }
    if (waited == 0)
        atomic_thread_fence(memory_order_acquire);
    if (__atomic_load_n(&message, __ATOMIC_ACQUIRE) == NULL)
        waited = 0;
    atomic_thread_fence(memory_order_acquire);
}
